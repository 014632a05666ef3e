"""`stoker init`"""

import shlex
import sys
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, TypeVar

import typer

from stoker.controller.errors import InputError
from stoker.output import check_writable, printable, write_text

Answer = TypeVar("Answer", str, float)

LARGEST = 1e7
QUESTIONS = {
    "name": "The site's name",
    "timezone": "Its time zone, such as Europe/Berlin",
    "currency": "The currency",
    "power_peak": "Highest demand for electricity, kW",
    "heat_peak": "Highest demand for heat, kW",
    "chp": "CHP engine, kW of electricity; 0 for none",
    "boiler": "Gas boiler, kW of heat; 0 for none",
    "heat_pump": "Heat pump, kW of heat; 0 for none",
    "tank": "Heat tank, kWh; 0 for none",
    "battery": "Battery, kWh; 0 for none",
    "pv": "Photovoltaics, kW peak; 0 for none",
    "power_price": "Mean price of electricity per kWh",
    "gas_price": "Price of gas per kWh",
}


def _flag(key: str) -> str:
    return f"--{key.replace('_', '-')}"


def _option(key: str, metavar: str = "NUMBER") -> Any:
    return typer.Option(_flag(key), metavar=metavar, help=f"{QUESTIONS[key]}.")


def command(
    context: typer.Context,
    path: Annotated[Path, typer.Argument(metavar="PLANT", help="The file to write.")] = Path("plant.yaml"),
    name: Annotated[str | None, _option("name", "TEXT")] = None,
    timezone: Annotated[str | None, _option("timezone", "ZONE")] = None,
    currency: Annotated[str | None, _option("currency", "TEXT")] = None,
    power_peak: Annotated[str | None, _option("power_peak")] = None,
    heat_peak: Annotated[str | None, _option("heat_peak")] = None,
    chp: Annotated[str | None, _option("chp")] = None,
    boiler: Annotated[str | None, _option("boiler")] = None,
    heat_pump: Annotated[str | None, _option("heat_pump")] = None,
    tank: Annotated[str | None, _option("tank")] = None,
    battery: Annotated[str | None, _option("battery")] = None,
    pv: Annotated[str | None, _option("pv")] = None,
    power_price: Annotated[str | None, _option("power_price")] = None,
    gas_price: Annotated[str | None, _option("gas_price")] = None,
    modbus_port: Annotated[int, typer.Option(min=1, max=65535, help="The simulated PLC's port.")] = 5020,
    mqtt_port: Annotated[int, typer.Option(min=1, max=65535, help="The broker's port.")] = 1883,
    yes: Annotated[bool, typer.Option("--yes", "-y", help="Ask nothing, and take the defaults.")] = False,
    force: Annotated[bool, typer.Option("--force", help="Replace the file if it exists.")] = False,
) -> None:
    """Write a first plant file, which runs in the simulator at once.

    In a terminal it asks for whatever the options leave open.
    """
    from stoker.adapters.plant_file import parse_plant
    from stoker.cli.starter import Answers, starter_text

    check_writable(path)
    if path.exists() and not force:
        raise InputError(f"{path}: exists already; give another name, or --force to replace it")
    answers = _Interview(context.params, asks=not yes and bool(sys.stdin) and sys.stdin.isatty()).answers()
    text = starter_text(Answers(**answers, modbus_port=modbus_port, mqtt_port=mqtt_port))
    parse_plant(text, str(path))
    write_text(path, text)
    file = shlex.quote(str(path))
    steps = "".join(f"\n  stoker {verb} {file}" for verb in ("check", "plan", "demo"))
    print(printable(f"Wrote {path}. Replace the figures that it marks as assumed, and try:{steps}"))


@dataclass(frozen=True)
class _Interview:
    given: dict[str, Any]
    asks: bool

    def answers(self) -> dict[str, Any]:
        """Each default follows from the answers before it."""
        a: dict[str, Any] = {}
        a["name"] = self._answer("name", "My plant", _text)
        a["timezone"] = self._answer("timezone", _local_zone(), _zone)
        a["currency"] = self._answer("currency", "EUR", _text)
        a["power_peak"] = self._answer("power_peak", 400.0, _amount)
        a["heat_peak"] = heat = self._answer("heat_peak", 900.0, _amount)
        sizes = {
            "chp": heat / 3,
            "boiler": heat * 1.2,
            "heat_pump": 0,
            "tank": heat * 2,
            "battery": 0,
            "pv": 0,
        }
        a |= {key: self._answer(key, float(round(size)), _amount) for key, size in sizes.items()}
        if heat and not (a["chp"] or a["boiler"] or a["heat_pump"]):
            raise InputError("nothing makes the heat: give --chp, --boiler or --heat-pump, or --heat-peak 0")
        a["power_price"] = self._answer("power_price", 0.22, _amount)
        a["gas_price"] = self._answer("gas_price", 0.06, _amount) if a["chp"] or a["boiler"] else 0.0
        return a

    def _answer(self, key: str, default: Answer, parse: Callable[[str], Answer]) -> Answer:
        if self.given[key] is not None:
            try:
                return parse(self.given[key])
            except ValueError as error:
                raise InputError(f"{_flag(key)}: {error}") from None
        while self.asks:
            try:
                shown = default if isinstance(default, str) else f"{default:.12g}"
                return parse(typer.prompt(QUESTIONS[key], default=shown))
            except ValueError as error:
                print(error)
        return default


def _text(answer: str) -> str:
    if not answer.strip() or not answer.isprintable() or len(answer) > 100:
        raise ValueError("expected 1 to 100 printable characters")
    return answer.strip()


def _zone(answer: str) -> str:
    from zoneinfo import available_timezones

    from stoker.adapters.spelling import suggestion

    if answer.strip() not in (zones := available_timezones()):
        raise ValueError(f"unknown time zone {answer!r}{suggestion(answer, zones)}")
    return answer.strip()


def _local_zone() -> str:
    from tzlocal import get_localzone_name

    try:
        return _zone(get_localzone_name() or "UTC")
    except (LookupError, ValueError, OSError):
        return "UTC"


def _amount(answer: str) -> float:
    try:
        if 0 <= float(answer) <= LARGEST:
            return float(answer)
    except ValueError:
        pass
    raise ValueError(f"expected a number from 0 to {LARGEST:.0f}, such as 250 or 0.25, not {answer!r}")
