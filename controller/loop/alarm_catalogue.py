"""Each kind of alarm: its title, its priority, and what an operator should do.

An urgent alarm puts the supply or the control of the plant at risk now. A high one has cost a machine or a
measurement, and wants attention within the shift. A low one can wait for the next working day.
"""

from collections.abc import Mapping
from typing import NamedTuple, get_args

from stoker.controller.plant.services import Priority


class Guidance(NamedTuple):
    """In the catalogue, `{}` stands for the unit, point or bus in the alarm's name."""

    priority: Priority
    title: str
    action: str


RANKS: tuple[Priority, ...] = get_args(Priority)  # the highest first
_READ_THE_LOG = "Check that the plant runs on its own controls. Keep Stoker's log, and report the error."
CATALOGUE: dict[str, tuple[Priority, str, str]] = {
    "short": ("urgent", "Not enough {}", "Bring back a machine that is off or locked out, or shed load."),
    "surplus": (
        "urgent",
        "Too much {}",
        "Find what feeds it against its orders, and turn that down by hand.",
    ),
    "lockout": ("urgent", "{} is locked out", "Find the cause at its panel, then choose “Follow the plan”."),
    "runaway": ("urgent", "{} does not stop", "If it must not run, stop it at its own panel."),
    "grid": ("urgent", "{} is disconnected", "Check the main breaker, and call the network operator."),
    "connection": ("urgent", "No connection to {}", "Check its power, its cable and the switch in between."),
    "controller": ("urgent", "Stoker has let go after an error", _READ_THE_LOG),
    "daemon": ("urgent", "Stoker is stopping", _READ_THE_LOG),
    "heartbeat": (
        "urgent",
        "Another controller has the plant",
        "Find the other one, and stop one of the two.",
    ),
    "delivery": ("urgent", "A call is not delivered", "See what holds the plant back, and tell the trader."),
    "fault": ("high", "{} has tripped", "Read the fault at its panel, and reset it there."),
    "failure": ("high", "{} does not obey", "Look at its panel before Stoker tries it again."),
    "shortfall": (
        "high",
        "The plan cannot balance {}",
        "Bring a machine back, move a booking, or warn users.",
    ),
    "reading": ("high", "No reading of {}", "Check the sensor and its wiring."),
    "write": ("high", "{} cannot be set", "Check that the device is in remote mode and takes this value."),
    "level": ("high", "The level of {} is lost", "Repair its sensor, and watch its level by hand meanwhile."),
    "stuck": (
        "high",
        "The reading of {} is frozen",
        "Check its sensor, or restart the gateway that reads it.",
    ),
    "sign": ("high", "The sign of {} is reversed", "Negate the point's scale in the plant file, and reload."),
    "inlet": ("high", "The inlet of {} is too hot", "Check its return line, its pump and its cooler."),
    "interlock": (
        "high",
        "An order to {} was blocked",
        "The order was not sent. Keep Stoker's log, and report it.",
    ),
    "reserve": ("high", "The reserve {} cannot be held", "Bring a machine back, or tell the trader."),
    "call-off": ("high", "A call-off of {} was refused", "Ask the trader whether it was meant."),
    "request": ("high", "A request cannot be delivered", "Bring a machine back, or tell the trader."),
    "declaration": ("high", "No schedule was declared", "Send the trader a schedule by hand."),
    "forecast refused": (
        "high",
        "A forecast of {} was refused",
        "Have its sender check its unit and its values.",
    ),
    "planner": ("high", "No fresh plan", "The plant is still served. If this lasts, read Stoker's log."),
    "broker": ("high", "Trouble with the MQTT broker", "Check that it runs, and Stoker's login and rights."),
    "state folder": ("high", "The state cannot be saved", "Free some disk space before any restart."),
    "state file": ("high", "Saved state was lost", "Check the mode, the overrides and the bookings."),
    "plant file": ("high", "The new plant file was refused", "Correct the line that is named, and reload."),
    "record": ("high", "Trouble with the record", "Free some disk space, or replace the disk."),
    "setpoint": ("low", "{} misses its setpoint", "Have it inspected at its next service."),
    "drift": (
        "low",
        "{} differs from the plant file",
        "Have it inspected, or correct the file with `stoker fit`.",
    ),
    "imbalance prices": (
        "low",
        "Imbalance prices are overdue",
        "Check the feed or the sender of that series.",
    ),
    "schedule files": ("low", "Schedules cannot be saved", "Free some disk space."),
    "hand": ("low", "{} is in hand mode", "Switch it back to automatic when the work is done."),
    "forecast": (
        "low",
        "The forecast of {} is estimated",
        "Check the file, feed or sender that supplies it.",
    ),
    "feed": ("low", "The feed of {} fails", "Check the internet connection and the service's key."),
    "yearly": ("low", "The yearly rule {} is at risk", "Run `stoker year` to see what can still be done."),
    "database": ("low", "InfluxDB takes no data", "Check that it runs, and Stoker's token."),
    "webhook": ("low", "The webhook takes no notices", "Check its address, and watch alarms here meanwhile."),
    "notices": ("low", "Notices do not reach {}", "Check its URL, and watch alarms here meanwhile."),
    "page": ("low", "The page is not served", "Free its port, or repair its certificate."),
}
OF_AN_UNLISTED_KIND = "Put right what its cause names. If that is unclear, read Stoker's log."


def guidance(name: str, priorities: Mapping[str, Priority]) -> Guidance:
    """`priorities` are the site's own, by an alarm's name or its kind."""
    kind, _, subject = name.partition(" " if name.startswith("feed ") else ":")
    usual, title, action = CATALOGUE.get(kind, ("high", "", OF_AN_UNLISTED_KIND))
    title = title.replace("{}", subject) or f"{kind.capitalize()}: {subject}".removesuffix(": ")
    title += f" ({subject})" * (subject not in title)
    return Guidance(priorities.get(name, priorities.get(kind, usual)), title, action)
