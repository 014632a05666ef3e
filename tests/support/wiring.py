"""A small plant to wire up, and a Modbus device that can misbehave, written from the protocol itself."""

import socket
import struct
import threading
import time
from contextlib import suppress

import serial

from stoker.controller.plant.plant import Plant

UNITS = {
    "grid": {"type": "grid", "bus": "power", "buy": 0.2},
    "engine": {"type": "chp", "inputs": {"gas": [560, 1040]}, "outputs": {"power": [200, 400]}},
    "boiler": {"type": "boiler", "inputs": {"gas": 1100}, "outputs": {"heat": 1000}},
    "tank": {"type": "tank", "bus": "heat", "capacity": 1500},
    "roof": {"type": "source", "bus": "power", "power": 50},
    "heating": {"type": "demand", "bus": "heat", "power": 100},
}
BUSES = {"power": {"carrier": "electricity"}, "heat": {"carrier": "heat"}, "gas": {"carrier": "fuel"}}
TABLES = {
    1: "coil",
    2: "discrete",
    3: "holding",
    4: "input",
    5: "coil",
    6: "holding",
    15: "coil",
    16: "holding",
}


def wired_document(points, units=None, poll="5s", **connections):
    return {
        "version": 1,
        "control": {"poll": poll},
        "buses": BUSES,
        "units": UNITS | (units or {}),
        "connections": connections,
        "points": points,
    }


def wired_plant(points, **more):
    return Plant.model_validate(wired_document(points, **more))


def at(table, address, device="plc", **keys):
    return {"modbus": device, "table": table, "address": address, **keys}


class Registers:
    """One device. An address that is not in its table is illegal."""

    def __init__(self, **tables):
        self.tables = {name: dict(tables.get(name, {})) for name in TABLES.values()}
        self.requests = []  # (function, address, count or value)
        self.silent = self.short = False
        self.refuses = True  # False: it answers an illegal address with silence
        self.echoes = True  # False: it ignores function 8; "refuse": it answers with an exception
        self.delays = []  # seconds before each of the next replies
        self.gate = threading.Event()  # replies wait while it is clear
        self.gate.set()

    @property
    def writes(self):
        return [request for request in self.requests if request[0] in (5, 6, 15, 16)]

    def answer(self, pdu):
        self.requests.append(struct.unpack(">BHH", pdu[:5]))
        if self.silent or (pdu[0] == 8 and not self.echoes):
            return None
        try:
            reply = self._serve(pdu)
        except KeyError:
            reply = bytes([pdu[0] | 0x80, 2]) if self.refuses else None
        time.sleep(self.delays.pop(0) if self.delays else 0)
        self.gate.wait(60)
        return reply

    def _serve(self, pdu):
        function, address, number = struct.unpack(">BHH", pdu[:5])
        if function == 8:
            return b"\x88\x01" if self.echoes == "refuse" else pdu
        table = self.tables[TABLES[function]]
        if function <= 4:
            cells = [table[address + n] for n in range(number - self.short)]
            bits = (
                sum(cell << n for n, cell in enumerate(cells)).to_bytes(-(-number // 8), "little")
                if function <= 2
                else b""
            )
            data = bits or struct.pack(f">{len(cells)}H", *cells)
            return bytes([function, len(data)]) + data
        if function == 16:
            values = struct.unpack(f">{number}H", pdu[6:])
        else:
            values = [{5: int(number > 0), 6: number, 15: pdu[-1] & 1}[function]]
        if any(address + n not in table for n in range(len(values))):
            raise KeyError(address)
        table.update(enumerate(values, start=address))
        return pdu[:5]


class TcpServer:
    """Serves devices by their id, with a thread for each connection."""

    def __init__(self, devices, port=0):
        self.devices, self.connections = devices, []
        self._listener = socket.create_server(("127.0.0.1", port))
        self.port = self._listener.getsockname()[1]
        threading.Thread(target=self._accept, daemon=True).start()

    def address(self, **keys):
        return {"host": "127.0.0.1", "port": self.port, "timeout": "10s", **keys}

    def reset_connections(self):
        for connection in self.connections:
            with suppress(OSError):
                connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
                connection.shutdown(socket.SHUT_RD)
            connection.close()

    def close(self):
        self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()
        self.reset_connections()
        for device in self.devices.values():
            device.gate.set()

    def _accept(self):
        with suppress(OSError):
            while True:
                self.connections.append(self._listener.accept()[0])
                threading.Thread(target=self._talk, args=self.connections[-1:], daemon=True).start()

    def _talk(self, connection):
        with suppress(OSError):
            while header := connection.recv(7, socket.MSG_WAITALL):
                pdu = connection.recv(int.from_bytes(header[4:6]) - 1, socket.MSG_WAITALL)
                if reply := self.devices[header[6]].answer(pdu):
                    connection.sendall(header[:4] + (len(reply) + 1).to_bytes(2) + header[6:] + reply)


class RtuServer:
    """Serves devices by their id on one serial line, one request after the other."""

    def __init__(self, devices, path):
        self.devices, self._port, self._open = devices, serial.Serial(path), True
        self._thread = threading.Thread(target=self._talk, daemon=True)
        self._thread.start()

    def close(self):
        self._open = False
        self._port.cancel_read()
        for device in self.devices.values():
            device.gate.set()
        self._thread.join(10)
        self._port.close()

    def _talk(self):
        with suppress(OSError):
            while self._open and len(frame := self._port.read(8)) == 8:
                frame += self._port.read(frame[6] + 1) if frame[1] in (15, 16) else b""
                if frame[-2:] == _crc(frame[:-2]) and (reply := self.devices[frame[0]].answer(frame[1:-2])):
                    self._port.write(frame[:1] + reply + _crc(frame[:1] + reply))


def _crc(data):
    crc = 0xFFFF
    for byte in data:
        crc ^= byte
        for _ in range(8):
            crc = crc >> 1 ^ (0xA001 if crc & 1 else 0)
    return crc.to_bytes(2, "little")
