"""`stoker password`: the hash that stands for a user's password in the plant file."""

import sys
from getpass import getpass

from stoker.controller.errors import InputError

SHORTEST, LONGEST = 8, 256


def command() -> None:
    """Print the password_hash for a user of the page. The password is asked for, or read from a pipe."""
    from stoker.adapters.web.access import hash_password

    try:
        if sys.stdin.isatty():
            if (password := getpass("Password: ")) != getpass("Again: "):
                raise InputError("the two passwords differ")
        else:
            password = sys.stdin.buffer.readline(4 * LONGEST + 8).decode("utf-8-sig").rstrip("\r\n")
    except (EOFError, UnicodeDecodeError):
        raise InputError("no password was given as UTF-8 text") from None
    if not SHORTEST <= len(password) <= LONGEST:
        raise InputError(f"a password has {SHORTEST} to {LONGEST} characters")
    print(hash_password(password))
