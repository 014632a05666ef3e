"""What headings say, in the languages that exports come in."""

import re
import unicodedata
from functools import lru_cache

from stoker.controller.plant.measures import CURRENCY_SIGNS, find_measure


@lru_cache(maxsize=4096)
def plain(text: str) -> str:
    """Lower-case words without accents: "deliveryStart (CET)" is "delivery start cet"."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", text[:300])
    letters = "".join(c for c in unicodedata.normalize("NFKD", spaced) if not unicodedata.combining(c))
    return " ".join(re.findall(r"[^\W\d_]+|\d+", letters.lower()))


class Words:
    """Words that say one thing. A * stands for the rest of a compound, and a _ for a space."""

    def __init__(self, words: str) -> None:
        choices = "|".join(words.split()).replace("*", r"\w*").replace("_", " ")
        self._pattern = re.compile(rf"\b(?:{choices})\b")

    def occur_in(self, heading: str) -> bool:
        return self._pattern.search(plain(heading)) is not None

    def make_up(self, heading: str) -> bool:
        return self._pattern.fullmatch(plain(heading)) is not None


TIME = Words(
    "*time timestamp* *date *datum* *zeit zeit* *zeitpunkt *zeitraum horodat* heure fecha hora data ora "
    "tijd* tid* dato aika czas cas mtu period* interval* epoch unix* ts dt t x utc day tag yyyymmdd* index "
    "millis"
)
START = Words(
    "start* *start begin* *beginn from von ab anfang* debut inicio desde inizio dal van fra fran od"
)
END = Words(
    "end ends ending *ende end(?:time|date|datum|zeit*|uhrzeit) to till until bis fin hasta fine tot eind* "
    "til slut* stop he"
)
READ_OFF = Words(  # a meter is read, and a market settled, when the interval is over
    "ablese* messzeitpunkt read(?:ing)?_(?:time*|date*|at) releve settlementdate"
)
CLERICAL = Words(
    "creat* updat* publish* issue* modif* generat* export* erstellt* version "
    "reference run emision emissao printed"
)
YEAR = Words("year yr yyyy jahr annee an ano anno jaar ar rok")
MONTH = Words("month mo mon mm monat mois mes mese maand manad")
DAY_OF_MONTH = Words("day dy dd tag jour dia giorno dag")
HOUR_OF_DAY = Words("hour* hr hh h he stunde std heure hora ora uur time timme godz* hodina")
MINUTE_OF_HOUR = Words("minute* min mi minuto minuut")
PERIOD = Words("*period* sp interval* quarter* viertelstunde slot ptu isp position *zeit")
UNIT = Words("units? *einheit unite unidad unita eenheid enhe[dt] uom unit_of_measure(?:ment)?")
ZONE = Words("time_?zone* zeitzone tz fuseau* tzid")
VALUE = Words("values? *wert valeur valor* waarde usage quantity state data y v")
QUANTITY = Words("pri[cxsj]* pre[ci]* load last demand power leistung energ* read* import export data")
SERIES_KEY = Words(
    "entity_id field sensor(?:_id|_name)? variable series parameter metric channel obis(?:_?code)? read_type"
)
METERING_POINT = Words(
    "mpan(?:_core)? mprn? nmi ean(?:_code)? cups prm pod malo(?:_id)? za?e?hlpunkt* "
    "marktlokation* messlokation* "
    "meter(?:ing)?_point(?:_id)?"
)
POINT_NAME = Words(
    "(?:(?:tag|point|object|signal|item|data_?point|datenpunkt)_?)?(?:name|id|path)? topic measurement"
)
ROUND = Words("(?:tender|auction|ausschreibung)(?:_number|_no|_nr|_round)? sequence")
EQUIPMENT = Words(
    "meter* *zahler sensor* point channel ch kanal zone room raum inverter wr string turbine site building "
    "house* haus* customer kunde device unit tag column col var* station"
)
STATE = Words("state mode *zustand betriebsart event alarm message comment")
RUNNING = Words("run* stop* on off idle standby start* ready betrieb ein aus bereit")
INCIDENTAL = Words(
    "id ids nr no *nummer number serial mprn? nmi msn mpan prm ean cups stn status "
    "flag* quality qualit* qn code "
    "version sequence item unnamed index lat lon latitude longitude ersatzwert table record ptid timezone "
    "validity ^time_ms$ duration ^(?:year|month|day|week*|hour)$ hr"
)
REGISTER = Words("za?e?hlerstand meterstand meter_reading cumulative")
METERED = Words("*verbrauch* consum* consommation usage verbruik forbru* *bezug einspeis* lastgang")

_MONTHS = (
    "jan gen ene sty led",
    "feb fev lut",
    "mar mrz maa mrt maer",
    "apr avr abr kwi",
    "may mai mag mei maj",
    "jun juin giu cze",
    "jul juil lug lip",
    "aug aou ago sie",
    "sep set wrz",
    "oct okt ott out paz",
    "nov lis",
    "dec dez dic gru des",
)
_OTHER_UNITS = (
    r"h?pa|mbar|bar|[mck]?m[23²³]?(/[hs])?|°|deg(ree)?s?|k?va(rh?)?|[vas]|hz|l(/[hs])?|k?g/\w+|eur|€"
    r"|m?varh?"
)


def month_number(word: str) -> int | None:
    word = plain(word)
    return next((at for at, stems in enumerate(_MONTHS, 1) if word.startswith(tuple(stems.split()))), None)


def as_unit(text: str) -> str | None:
    """The unit in its usual spelling, if the text is one."""
    text = re.sub(r"^in ", "", re.sub(r"^\((.*)\)/h$", r"\1/h", text.strip(" []")).strip(" []()"))
    if measure := find_measure(text) or find_measure(unicodedata.normalize("NFKC", text).rstrip(".")):
        return measure.name
    if per_megawatt := re.fullmatch(r"(?i)(eur|€|gbp|£|chf)/mw(/h)?", text):  # a price for reserve
        currency = CURRENCY_SIGNS.get(per_megawatt[1], per_megawatt[1].upper())
        return f"{currency}/MW{'/h' * bool(per_megawatt[2])}"
    return text if re.fullmatch(_OTHER_UNITS, text, re.IGNORECASE) else None


def is_reactive(unit: str | None) -> bool:
    return re.fullmatch(r"(?i)[km]?va(rh?|h)?", unit or "") is not None


def split_unit(heading: str) -> tuple[str, str | None]:
    """The name and the unit in "Price [€/MWh]", "Energy in kWh" or "load_kw". Only brackets are cut out."""
    brackets = re.finditer(r"[\s_]?(?:\[([^\[\]]{1,30})\]|[(（]([^\[\]()]{1,30})[)）])", heading)
    found = [(one, unit) for one in brackets if (unit := as_unit((one[1] or one[2]).partition(",")[0]))]
    # A letter in brackets may be a phase or a tariff, so any longer unit comes first.
    longer = [(one, unit) for one, unit in found if len(unit) > 1 or not unit.isalpha()]
    if not longer and (among_words := _unit_among_words(heading)):
        return heading, among_words
    for bracket, unit in reversed(longer or found):
        return (heading[: bracket.start()] + heading[bracket.end() :]).strip() or heading, unit
    return heading, None


def _unit_among_words(heading: str) -> str | None:
    words = re.split(r"[\s_,]+", re.sub(r"(?i)[ _]per[ _]| / ", "/", heading))
    for candidate in ("/".join(words[-2:]), *reversed(words)):
        measure = find_measure(candidate) if len(candidate) > 1 else None
        in_a_price = re.search(r"(?i)pri[cxsj]|preis|spot|buy|sell|tarif|cost|eur", heading)
        if measure and not (in_a_price and measure.own == "kW") and candidate.lower() not in ("oc", "kt"):
            return measure.name
    return None
