"""The time of one poll over Modbus TCP, beside plain pymodbus asking for each point in turn.

Run from the repository's root: python -m benchmarks.point_io
"""

import time
from collections.abc import Callable
from contextlib import closing
from statistics import median

from pymodbus.client import ModbusTcpClient

from stoker.adapters.plant_io import PlantIO
from tests.support.wiring import Registers, TcpServer, at, wired_plant

READ_POINTS, POLLS, POLL_SECONDS = 20, 2000, 5.0


def seconds_of(poll: Callable[[int], None], beat: int) -> tuple[float, float]:
    """Elapsed time, and processor time with the simulated device's included."""
    began, used = time.perf_counter(), time.process_time()
    poll(beat)
    return time.perf_counter() - began, time.process_time() - used


def report(clock: str, ours: float, theirs: float) -> None:
    print(f"{clock}: Stoker {1000 * ours:.2f} ms, pymodbus {1000 * theirs:.2f} ms ({theirs / ours:.1f}×)")
    print(f"  with a poll of {POLL_SECONDS:g} s, enough for a clock at {POLL_SECONDS / ours:,.0f}× real time")


def main() -> None:
    points = {f"series.s{n}": at("input", 2 * n, type="float32") for n in range(READ_POINTS)}
    points |= {"engine.setpoint": at("holding", 0, safe=0), "heartbeat": at("holding", 1)}
    plc = Registers(input=dict.fromkeys(range(2 * READ_POINTS), 0), holding={0: 0, 1: 0})
    with (
        closing(TcpServer({1: plc})) as server,
        PlantIO(wired_plant(points, modbus={"plc": server.address()}), time.time) as io,
        ModbusTcpClient("127.0.0.1", port=server.port) as client,
    ):

        def stoker(beat: int) -> None:
            assert len(io.read(wait=10)) == len(points)
            io.write({"engine.setpoint": 300, "heartbeat": beat})
            assert io.flush(10)

        def plain(beat: int) -> None:
            for n in range(READ_POINTS):
                client.read_input_registers(2 * n, count=2)
            for address, value in enumerate((300, beat)):
                client.read_holding_registers(address)
                client.write_register(address, value)

        polls = [(*seconds_of(stoker, beat), *seconds_of(plain, beat)) for beat in range(POLLS)]
    medians = [median(column) for column in zip(*polls, strict=True)]
    report("elapsed", *medians[0::2])
    report("processor", *medians[1::2])


if __name__ == "__main__":
    main()
