"""What a single value means: YAML 1.2's core schema, and `${NAME}`."""

import os
import re

Scalar = str | int | float | bool | None

WORDS: dict[str, Scalar] = {
    spelling: value
    for word, value in {"null": None, "~": None, "true": True, "false": False}.items()
    for spelling in (word, word.title(), word.upper())
}
INTEGER = re.compile(r"[-+]?[0-9][0-9_]{0,30}")
OTHER_BASE = re.compile(r"0x[0-9a-fA-F]{1,30}|0o[0-7]{1,30}|0b[01]{1,64}")
DECIMAL = re.compile(r"[-+]?(?:[0-9][0-9_]*(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")
NOT_FINITE = re.compile(r"[-+]?\.inf|\.nan", re.IGNORECASE)
VARIABLE = re.compile(r"\$\$\{|\$\{(?:(?P<name>[A-Za-z_]\w*)(?::-(?P<default>[^${}]*))?\})?")
SECRET_KEY = re.compile(r"passw|token|secret|api_?key|auth|url|header|webhook", re.IGNORECASE)


def resolve(text: str) -> Scalar:
    """The value of text without quotes. `on`, `no`, `15:00` and dates stay text."""
    if text in WORDS:
        return WORDS[text]
    if INTEGER.fullmatch(text):
        return int(text.replace("_", ""))
    if OTHER_BASE.fullmatch(text):
        return int(text, 0)
    if DECIMAL.fullmatch(text):
        return float(text.replace("_", ""))
    return float(text.replace(".", "")) if NOT_FINITE.fullmatch(text) else text


def expand(text: str) -> str:
    """`${NAME}` and `${NAME:-default}` read the environment; `$${` is a plain `${`."""
    return VARIABLE.sub(_variable, text)


def _variable(match: re.Match[str]) -> str:
    name, default = match["name"], match["default"]
    if match[0] == "$${":
        return "${"
    if name is None:
        raise ValueError("write a variable as ${NAME} or ${NAME:-default}, and a plain ${ as $${")
    if default is not None:
        return os.environ.get(name) or default
    if name not in os.environ:
        raise ValueError(f"the environment variable {name} is not set")
    return os.environ[name]
