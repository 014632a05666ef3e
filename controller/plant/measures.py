"""Units of measure as files spell them, and how each becomes the one that Stoker counts in."""

import re
from dataclasses import dataclass

CURRENCY_SIGNS = {"€": "EUR", "euro": "EUR", "$": "USD", "£": "GBP", "zł": "PLN", "kč": "CZK", "¥": "JPY"}
CURRENCIES = "EUR USD GBP CHF SEK NOK DKK PLN CZK HUF RON BGN AUD NZD CAD JPY CNY INR KRW TRY ZAR BRL MXN kr"
CENTS = ("ct", "c", "cent", "cents", "¢", "p", "pence", "rp", "öre", "øre", "ore", "snt", "eurocent", "c€")
KWH_IN = {"Wh": 1e-3, "kWh": 1.0, "MWh": 1e3, "GWh": 1e6, "MJ": 1 / 3.6, "GJ": 1e3 / 3.6, "therm": 29.3071}
KW_IN = {"W": 1e-3, "kW": 1.0, "MW": 1e3, "GW": 1e6}


@dataclass(frozen=True)
class Measure:
    """number · factor + offset is in `own`, Stoker's unit, once divided by the hours if `per_interval`."""

    name: str
    own: str
    factor: float = 1.0
    offset: float = 0.0
    per_interval: bool = False

    @property
    def is_own(self) -> bool:
        return (self.factor, self.offset, self.per_interval) == (1.0, 0.0, False)

    def converts_like(self, other: "Measure") -> bool:
        mine, theirs = ((one.own, one.factor, one.offset, one.per_interval) for one in (self, other))
        return mine == theirs


_MEASURES = [
    *(Measure(name, "kW", factor) for name, factor in KW_IN.items()),
    *(Measure(name, "kW", factor, per_interval=True) for name, factor in KWH_IN.items()),
    Measure("°C", "°C"),
    Measure("°F", "°C", 5 / 9, -160 / 9),
    Measure("K", "°C", offset=-273.15),
    Measure("m/s", "m/s"),
    Measure("km/h", "m/s", 1 / 3.6),
    Measure("mph", "m/s", 0.44704),
    Measure("kn", "m/s", 1852 / 3600),
    Measure("W/m2", "W/m2"),
    Measure("kW/m2", "W/m2", 1e3),
    Measure("Wh/m2", "W/m2", per_interval=True),
    Measure("kWh/m2", "W/m2", 1e3, per_interval=True),
    Measure("J/cm2", "W/m2", 1e4 / 3600, per_interval=True),
    Measure("%", "a fraction", 0.01),
]
_SYNONYMS = {
    "°C": ("degc", "celsius", "degreecelsius", "degreescelsius", "ºc", "℃", "oc"),
    "°F": ("degf", "fahrenheit", "ºf"),
    "K": ("kelvin",),
    "kn": ("kt", "knots"),
    "MW": ("maw",),
    "kW": ("kwt",),
    "therm": ("therms",),
}
_BY_SPELLING = {measure.name.lower(): measure for measure in _MEASURES}
_BY_SPELLING |= {word: _BY_SPELLING[name.lower()] for name, words in _SYNONYMS.items() for word in words}
_MONEY = {code.lower(): code for code in CURRENCIES.split()} | CURRENCY_SIGNS
_ENERGY = {name.lower(): name for name in KWH_IN}


def find_measure(text: str) -> Measure | None:
    if text.strip() in ("mW", "mWh"):
        return None  # milli, or mega mistyped
    spelling = re.sub(r"[\s^]", "", re.sub(r"[ _]per[ _]", "/", text.lower())).replace("²", "2")
    spelling = spelling.replace("whr", "wh")
    top, _, bottom = spelling.partition("/")
    if top in _ENERGY and re.fullmatch(r"interval|\d+min", bottom):
        return _BY_SPELLING[top]
    if bottom in _ENERGY and (top in _MONEY or top in CENTS):
        energy = _ENERGY[bottom]
        factor = (0.01 if top in CENTS else 1.0) / KWH_IN[energy]
        return Measure(f"{_MONEY.get(top, top)}/{energy}", "a price per kWh", factor)
    return _BY_SPELLING.get(spelling)


def measure_names() -> list[str]:
    return [*(measure.name for measure in _MEASURES), "EUR/MWh", "EUR/kWh", "ct/kWh"]
