"""Names as topic levels. A name may hold the characters that MQTT reserves."""

import re

RESERVED = {"%": "%25", "/": "%2F", "+": "%2B", "#": "%23"}


def to_level(name: str) -> str:
    return name.translate(str.maketrans(RESERVED))


def from_level(level: str) -> str:
    return re.sub("|".join(RESERVED.values()), lambda code: chr(int(code[0][1:], 16)), level, flags=re.I)
