"""The processor time of a poll of 500 points on each protocol, and the memory over 10,000 polls.

The device runs in another process, and every value changes before every poll. The peer is the protocol's
library, used plainly for the same grouped read. Run from the repository's root:

    python -m benchmarks.protocols time [PROTOCOL…]
    python -m benchmarks.protocols memory [PROTOCOL…]
"""

import gc
import multiprocessing
import sys
import time
from contextlib import ExitStack, closing, contextmanager
from statistics import median

import psutil
from pymodbus.client import ModbusTcpClient

from stoker.adapters.drivers.event_loop import EventLoopThread
from tests.support.field_devices import BacnetDevice, UaServer, wired_io
from tests.support.servers import unused_port
from tests.support.wiring import Registers, TcpServer, at

PROTOCOLS = ("modbus", "server", "opcua", "opcua-polled", "bacnet")
POINTS, POLLS, PEER_POLLS = 500, 15, 3
FEW_POINTS, MANY_POLLS = 3, 10_000
FLOAT32 = ModbusTcpClient.DATATYPE.FLOAT32


def words(value, count):
    return ModbusTcpClient.convert_to_registers(float(value), FLOAT32) * count


def modbus_device(count):
    plc = Registers(holding={2000: 0})
    points = [at("holding", 2 * n, type="float32") for n in range(count)]

    def change(value):
        plc.tables["holding"].update(enumerate(words(value, count)))
        plc.requests.clear()

    return {"modbus": {"plc": TcpServer({1: plc}).address()}}, points, at("holding", 2000), change


def server_client(count):
    client = ModbusTcpClient("127.0.0.1", port=(port := unused_port()))
    points = [at("holding", 2 * n, type="float32") for n in range(count)]

    def change(value):
        for first in range(0, count, 60):
            client.write_registers(2 * first, words(value, min(60, count - first)))
        client.read_holding_registers(2000)

    return {"modbus": {"plc": {"role": "server", "port": port}}}, points, at("holding", 2000), change


def opcua_device(count, subscribe=True):
    server = UaServer()
    points = [server.add(f"v{n}", 0.0, "Float") for n in range(count)]

    def change(value):
        for n in range(count):
            server.set(f"v{n}", float(value), "Float")
        server.reads.clear()
        server.writes.clear()

    connection = {"url": server.url, "timeout": "30s", "subscribe": subscribe}
    return {"opcua": {"scada": connection}}, points, server.add("beat", 0, "UInt16", True), change


def bacnet_device(count):
    bms = BacnetDevice()
    points = [bms.add(f"analog-input:{n}", 0) for n in range(count)]

    def change(value):
        for n in range(count):
            bms.set(f"analog-input:{n}", presentValue=value)
        bms.requests.clear()

    return {"bacnet": {"bms": bms.address(instance=77)}}, points, bms.add("analog-value:1", 0), change


def serve(protocol, count, pipe):
    makers = {
        "modbus": modbus_device,
        "server": server_client,
        "opcua": opcua_device,
        "bacnet": bacnet_device,
    }
    *wiring, change = makers[protocol](count) if protocol in makers else opcua_device(count, subscribe=False)
    pipe.send(wiring)
    while (value := pipe.recv()) is not None:
        pipe.send(change(value))


@contextmanager
def wired(protocol, count):
    """Stoker's side, the connections, and a function that sets every value."""
    context = multiprocessing.get_context("spawn")
    pipe, far_end = context.Pipe()
    (device := context.Process(target=serve, args=(protocol, count, far_end), daemon=True)).start()
    connections, points, heartbeat = pipe.recv()
    named = {f"series.s{n}": point for n, point in enumerate(points)} | {"heartbeat": heartbeat}
    with wired_io(named, poll="400ms", **connections) as io:
        yield io, connections, lambda value: (pipe.send(value), pipe.recv())
    pipe.send(None)
    device.join()


def poll(io, beat):
    readings = io.read(wait=30)
    io.write({"heartbeat": beat})
    return [reading.value for name, reading in readings.items() if name != "heartbeat"]


def processor_ms(work):
    began = time.process_time()
    work()
    return 1000 * (time.process_time() - began)


def plain_modbus(connections, stack):
    client = stack.enter_context(ModbusTcpClient("127.0.0.1", port=connections["modbus"]["plc"]["port"]))

    def read():
        replies = (client.read_holding_registers(first, count=100) for first in range(0, 2 * POINTS, 100))
        return [
            value for reply in replies for value in client.convert_from_registers(reply.registers, FLOAT32)
        ]

    return read


def plain_opcua(connections, stack):
    from asyncua import Client

    loop, client = (
        stack.enter_context(closing(EventLoopThread("peer"))),
        Client(connections["opcua"]["scada"]["url"]),
    )
    loop.run(client.connect())
    stack.callback(lambda: loop.run(client.disconnect()))
    nodes = [client.get_node(f"ns=2;s=v{n}") for n in range(POINTS)]
    return lambda: loop.run(client.read_attributes(nodes))


def plain_bacnet(connections, stack):
    from bacpypes3.pdu import Address

    own, device = stack.enter_context(closing(BacnetDevice())), connections["bacnet"]["bms"]

    async def read():
        values = []
        for first in range(0, POINTS, 50):
            objects = range(first, first + 50)
            wanted = [
                part for n in objects for part in (f"analog-input,{n}", ["present-value", "status-flags"])
            ]
            values += (await own.app.read_property_multiple(Address(f"127.0.0.1:{device['port']}"), wanted))[
                ::2
            ]
        return values

    return lambda: own.loop.run(read())


def measure_time(protocol):
    peer = {"modbus": plain_modbus, "opcua-polled": plain_opcua, "bacnet": plain_bacnet}.get(protocol)
    with wired(protocol, POINTS) as (io, connections, change), ExitStack() as stack:

        def cycle(value):
            change(value)
            time.sleep(0.4 if protocol == "opcua" else 0.05)  # for the subscription's report, and the write
            assert poll(io, value) == [value] * POINTS

        io.read(wait=60)
        ours = [processor_ms(lambda value=value: cycle(value)) for value in range(1, POLLS + 3)][2:]
        print(f"{protocol}: median {median(ours):.1f} ms, most {max(ours):.1f} ms", end="")
        if peer:
            read = peer(connections, stack)
            assert len(read()) == POINTS
            theirs = median(processor_ms(read) for _ in range(PEER_POLLS))
            print(f"; the library alone {theirs:.1f} ms, a ratio of {median(ours) / theirs:.2f}", end="")
        print(flush=True)


def measure_memory(protocol):
    with wired(protocol, FEW_POINTS) as (io, _, change):
        marks = []
        for beat in range(1, MANY_POLLS + 1001):
            if beat % 10 == 1:
                change(beat)
            assert None not in poll(io, beat)
            if beat in (1000, MANY_POLLS + 1000):
                gc.collect()
                marks.append((psutil.Process().memory_info().rss / 1e6, sys.getallocatedblocks()))
    (rss, blocks), (later_rss, later_blocks) = marks
    print(
        f"{protocol}: {rss:.1f} MB, then {later_rss:.1f} MB; {later_blocks - blocks:+} Python blocks",
        flush=True,
    )


if __name__ == "__main__":
    for name in sys.argv[2:] or PROTOCOLS:
        {"time": measure_time, "memory": measure_memory}[sys.argv[1]](name)
