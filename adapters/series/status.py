"""Columns that say whether each reading is good."""

from collections.abc import Sequence

import numpy as np

from stoker.adapters.series import words
from stoker.adapters.series.numbers import is_gap, is_number
from stoker.adapters.series.table import Field, codes_of, sample
from stoker.controller.timeline import Bools

HEADING = words.Words(
    "*status statut stato estado quality *qualitat qualite qualita calidad kwaliteit gute flags? valid* "
    "gultig* marker reliability qc"
)
BAD = words.Words(
    "bad* fault* fail* error* invalid* not_valid ungultig* ongeldig* fehl* gestort* storung down stale null "
    "disabled missing manquant* ontbre* offline timeout unreliable no_(?:data|sensor|value|output) "
    "geen_gegevens (?:open|shorted)_loop (?:over|under)_?range "
    "out_of_(?:range|service) comm_\\w+ nicht_verwendbar*"
)
# Substitute values are what the bill is made from, so they count as readings.
USABLE = words.Words(
    "ok good* valid* normal reliable actual measured estimated? substitut* interpolated uncertain* "
    "no_(?:fault|error)* gut gultig* wahrer* gemessen ersatz* geschatzt* vorlaufig* *gevalideerd "
    "uitgelezen geschat voorlopig reel* mesure* estime*"
)
BAD_LETTERS = {"W": {"F", "G"}, "A": {"M", "N"}}  # by the letter for a true value: German, and English
OPC_GOOD, OPC_UNCERTAIN, OPC_UA_BAD = 192, 64, 2**31
MOST_LABELS = 50


def is_status(field: Field) -> bool:
    """By its heading, or because it holds nothing but words such as Actual and Estimated."""
    if HEADING.occur_in(field.heading):
        return True
    texts = set(sample(field.cells))
    if words.plain(field.heading) == "read type" and texts <= set("AESMN"):
        return True
    return any(map(USABLE.make_up, texts)) and all(USABLE.make_up(one) or BAD.occur_in(one) for one in texts)


def status_columns(fields: Sequence[Field], values: Sequence[Field]) -> dict[Field, list[Field]]:
    """The status columns of each column of values: those that name it, or else those beside it."""
    found = [field for field in fields if field not in values and is_status(field)]
    belongs: dict[Field, list[Field]] = {field: [] for field in values}
    if not found or not values:
        return belongs
    leads = fields.index(found[0]) < fields.index(values[0])
    for status in found:
        said = f" {words.plain(status.heading)} "
        named = [one for one in values if f" {words.plain(words.split_unit(one.heading)[0])} " in said]
        if named:
            owners = [max(named, key=lambda one: len(one.heading))]
        elif "." in status.heading.strip("."):
            owners = []  # a point of its own, such as engine.status
        elif len(found) == 1:
            owners = list(values)
        else:
            side = [one for one in values if (fields.index(one) > fields.index(status)) == leads]
            owners = side[:1] if leads else side[-1:]
        for owner in owners:
            belongs[owner].append(status)
    return belongs


def bad_rows(status: Field, told: str | None) -> Bools:
    """`told` are the labels that the user gave for bad readings, with commas between them."""
    labels, codes = codes_of(status.cells)
    if told is not None:
        bad = {label for label in labels if label.casefold() in map(str.strip, told.casefold().split(","))}
    else:
        bad = _bad_labels(status.heading, labels) if len(labels) <= MOST_LABELS else set()
    return np.array([label in bad for label in labels], dtype=bool)[codes]


def _bad_labels(heading: str, labels: list[str]) -> set[str]:
    said = [
        label for label in labels if words.plain(label) and not (is_gap(label) and not BAD.occur_in(label))
    ]
    if words.plain(heading) in ("valid", "is valid", "gultig"):
        return {label for label in said if label.lower() in ("0", "false", "no", "n", "nein")}
    if all(label.isascii() and label.isdigit() and len(label) < 12 for label in said):
        numbers = {label: int(label) for label in said}
        is_classic = OPC_GOOD in numbers.values() and all(
            n < 96 or OPC_GOOD <= n < 224 for n in numbers.values()
        )
        return {text for text, n in numbers.items() if n >= OPC_UA_BAD or (is_classic and n < OPC_UNCERTAIN)}
    if all(len(label) == 1 for label in said):
        return {bad for good, letters in BAD_LETTERS.items() if good in said for bad in letters}
    bad = {label for label in said if BAD.occur_in(label) and not words.plain(label).startswith("no fault")}
    bad -= {label for label in bad if USABLE.make_up(label)}
    # A machine that is running, stopped or at fault has a state; its readings are good all the same.
    is_machine = any(words.RUNNING.make_up(label) for label in said if not is_number(label))
    return set() if is_machine else bad
