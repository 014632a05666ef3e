"""The `stoker` command, as a user runs it."""

import contextlib
import io
import subprocess
import sys
from pathlib import Path
from unittest import mock

CHECKOUT = Path(__file__).parents[2]
STOKER = (sys.executable, "-m", "stoker")


def stoker(*arguments, **options):
    """In a process of its own."""
    options = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | options
    return subprocess.run([*STOKER, *map(str, arguments)], text=True, timeout=240, **options)


def stoker_here(*arguments):
    """In this process, which saves a second of imports."""
    from stoker.cli.main import main

    out, err, words = io.StringIO(), io.StringIO(), ["stoker", *map(str, arguments)]
    with mock.patch("sys.argv", words), contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        try:
            main()
        except SystemExit as ending:
            return subprocess.CompletedProcess(words, ending.code, out.getvalue(), err.getvalue())
    raise AssertionError("the command ended with no exit status")


def refusal(result):
    """The one message of a command that refused its input."""
    assert (result.returncode, result.stdout) == (2, ""), result.stderr
    (message,) = result.stderr.splitlines()
    return message
