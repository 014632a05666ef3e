"""From the bytes that an editor, a mail or a word processor leaves to plain YAML text, line for line."""

import codecs
import logging
import re
from pathlib import Path

from stoker.controller.errors import InputError

log = logging.getLogger(__name__)

MOST_BYTES = 1_000_000
MARKS = (  # UTF-32's marks begin like UTF-16's, so they come first
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
UNMARKED = {"000x": "utf-32-be", "x000": "utf-32-le", "0x0x": "utf-16-be", "x0x0": "utf-16-le"}
NOT_TEXT = {b"PK\x03\x04": "a workbook or a Word document", b"%PDF": "a PDF", b"{\\rtf": "rich text"}

SPACES = re.compile("[\t\u00a0\u2000-\u200a\u202f\u205f\u3000]")
INVISIBLE = re.compile("[\u00ad\u200b\u200e\u200f\u2060\ufeff]")
INDENT = re.compile(rf"(?:{SPACES.pattern}|{INVISIBLE.pattern}| )*")
PIECES = re.compile(
    r"""(?<![^\s\[{,:])(?:
        (?P<quoted>"(?:[^"\\]|\\.){0,4096}"|'(?:[^']|''){0,4096}')
        |(?<!:)(?:[“”„](?P<double>[^“”„]{0,4096})[“”]|[‘’‚](?P<single>[^‘‚]{0,4096}?)[‘’])
            (?=\s{0,200}(?:[,:\]}\#]|$))
        |(?P<dash>[−–‑])(?=[\d.\s])
    )""",
    re.VERBOSE,
)


def read_text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            content = file.read(MOST_BYTES + 1)
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or str(error)
        raise InputError(f"{path}: cannot be read: {cause.lower()}") from None
    if len(content) > MOST_BYTES:
        raise InputError(f"{path}: is larger than the limit of {MOST_BYTES:,} bytes")
    for start, kind in NOT_TEXT.items():
        if content.startswith(start):
            raise InputError(f"{path}: is {kind}; save it as plain text")
    return decode(content, str(path))


def decode(content: bytes, name: str = "file") -> str:
    encoding = _encoding(content)
    try:
        return content.decode(encoding)
    except UnicodeDecodeError as error:
        line = content[: error.start].decode(encoding, "replace").count("\n") + 1
        has_some_utf8 = not content.decode("utf-8", "ignore").isascii()
    if encoding != "utf-8" or b"\0" in content or (has_some_utf8 and _is_mostly_utf8(content)):
        raise InputError(f"{name}:{line}: is not valid text here; save the file as UTF-8")
    log.warning("%s:%d: is not UTF-8, and is read as Windows-1252; save it as UTF-8 to be sure", name, line)
    return content.decode("cp1252", "replace")


def _is_mostly_utf8(content: bytes) -> bool:
    text = content.decode("utf-8", "replace")
    broken = text.count("\ufffd")
    return sum(not character.isascii() for character in text) - broken >= broken


def _encoding(content: bytes) -> str:
    for mark, encoding in MARKS:
        if content.startswith(mark):
            return encoding
    zeros = "".join("x" if byte else "0" for byte in content[:4])  # as YAML says: it begins in ASCII
    return UNMARKED.get(zeros, "utf-8")


def split_lines(text: str) -> list[str]:
    lines = re.split(r"\r\r\n|\r\n|\r|\n", text.rstrip("\x1a\0"))  # DOS ends a file with Ctrl-Z
    return ["" if line.startswith("```") else line for line in lines]  # copied from a page with its fence


def indent_of(line: str) -> str:
    return INVISIBLE.sub("", line[: _indent_length(line)])


def tidy(line: str, tab_width: int) -> str:
    """Plain spaces, quotes and minus signs. What stands in straight quotes is kept exactly."""
    tidied, rest, done = (
        [SPACES.sub(" ", indent_of(line).expandtabs(tab_width))],
        line[_indent_length(line) :],
        0,
    )
    begins_value = True
    for piece in PIECES.finditer(rest):
        between = _plain(rest[done : piece.start()])
        begins_value = between.rstrip()[-1:] in (*":-[{,", "" if begins_value else ":")
        tidied += [between, _straightened(piece) if begins_value else _plain(piece[0])]
        done = piece.end()
    return "".join([*tidied, _plain(rest[done:])])


def _indent_length(line: str) -> int:
    indent = INDENT.match(line)
    return indent.end() if indent else 0


def _plain(text: str) -> str:
    return SPACES.sub(" ", INVISIBLE.sub("", text))


def _straightened(piece: re.Match[str]) -> str:
    if piece.lastgroup == "quoted":
        return piece[0]
    if piece.lastgroup == "dash":
        return "-"
    return "'" + _plain(piece["double"] or piece["single"] or "").replace("'", "''") + "'"
