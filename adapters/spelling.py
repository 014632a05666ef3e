"""The nearest valid spelling, for messages."""

from collections.abc import Iterable
from difflib import get_close_matches
from unicodedata import normalize

MOST_LISTED = 16


def suggestion(word: str, choices: Iterable[str]) -> str:
    """The end of a message about an unknown word: the nearest choice, or else all of a few."""
    known = {choice.casefold(): choice for choice in sorted(choices)}
    folded = normalize("NFKC", word[:100]).casefold()
    near = get_close_matches(folded, known, n=1) or [choice for choice in known if _is_part(folded, choice)]
    if len(near) == 1:
        return f"; did you mean {known[near[0]]!r}?"
    return f"; choose from {', '.join(known.values())}" if 0 < len(known) <= MOST_LISTED else ""


def _is_part(word: str, choice: str) -> bool:
    return len(word) > 2 and (choice.startswith(word) or choice.endswith(word))
