"""A simulated month of the daemon, killed with SIGKILL at random moments, beside the simulator's own bill.

python -m benchmarks.crashed_month [DAYS [KILLS [SEED]]]

It uses the tests' small plant, a real broker and real Modbus sockets.
"""

import sys
from contextlib import closing
from datetime import date
from pathlib import Path
from tempfile import TemporaryDirectory

from stoker.adapters.plant_file import load_plant
from stoker.adapters.record.reader import EventFilter, RecordReader
from stoker.hmi.periods import Period
from stoker.hmi.statement import monthly_statement
from tests.support.crashes import run_with_crashes
from tests.support.rig import Rig
from tests.support.servers import Broker

FEBRUARY = Period.holding("month", date(2026, 2, 1), "Europe/Berlin")


def main(days: int = 28, kills: int = 8, seed: int = 1) -> None:
    with (
        TemporaryDirectory() as name,
        closing(Broker(Path(name, "broker"))) as broker,
        Rig(Path(name), broker.start(), start=FEBRUARY.start, poll="5s", step="2h") as rig,
    ):
        answered = run_with_crashes(rig, 24 * days, kills, seed)
        record, bill = RecordReader(rig.state), rig.simulator.cost
        statement = monthly_statement(load_plant(rig.path), record, FEBRUARY)
        recorded = {event.details["command_id"] for event in record.events(EventFilter(kinds=["command"]))}
    print(f"{days} days, {kills} kills, {statement['hours']['estimated']:.1f} h estimated")
    print(f"{len(answered)} commands answered, {len(set(answered) - recorded)} missing from the record")
    print(f"statement {statement['cost']:,.2f}, simulator {bill:,.2f}: {statement['cost'] / bill - 1:+.3%}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
