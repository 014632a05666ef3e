"""The `stoker` command."""

import io
import logging
import os
import sys
from importlib import import_module
from pkgutil import iter_modules
from typing import Annotated, NoReturn

import typer

from stoker.cli import commands
from stoker.controller.errors import InputError, PlanningError
from stoker.output import printable

FAILED, BAD_INPUT, INTERRUPTED = 1, 2, 130

app = typer.Typer(
    help="A model-predictive controller for on-site energy plants.",
    no_args_is_help=True,
    add_completion=False,
    context_settings={"help_option_names": ["--help", "-h"], "max_content_width": 110},
    rich_markup_mode=None,  # plain help is quicker, and a plain error stays on one line
    pretty_exceptions_enable=False,  # they would print local variables, secrets among them
)


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"stoker {version('stoker')}")
        raise typer.Exit


@app.callback()
def _log_to_standard_error(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    logging.basicConfig(level=logging.INFO, format="%(asctime)s %(levelname)s %(message)s")


for _module in iter_modules(commands.__path__):
    app.command(_module.name)(import_module(f"{commands.__name__}.{_module.name}").command)


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a name must not stop an ASCII terminal
    try:
        try:
            app(prog_name="stoker")
        finally:
            if sys.stdout:
                sys.stdout.flush()
    except InputError as error:
        _stop(BAD_INPUT, str(error))
    except PlanningError as error:
        _stop(FAILED, str(error))
    except KeyboardInterrupt:
        _stop(INTERRUPTED, "")
    except OSError as error:
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # or Python tries to flush again as it exits
        _stop(FAILED, "" if isinstance(error, BrokenPipeError) else str(error))


def _stop(status: int, message: str) -> NoReturn:
    if message:
        print(f"stoker: {printable(message)}", file=sys.stderr)
    sys.exit(status)
