"""The `stoker` command."""

import logging
import sys
from importlib import import_module
from pkgutil import iter_modules

import typer

from controller.errors import InputError, PlanningError
from stoker import commands

app = typer.Typer(
    help="A model-predictive controller for on-site energy plants.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,  # they would print local variables, secrets among them
)


@app.callback()
def _log_to_standard_error() -> None:
    logging.basicConfig(level=logging.INFO, format="%(asctime)s %(levelname)s %(message)s")


for _module in iter_modules(commands.__path__):
    app.command(_module.name)(import_module(f"{commands.__name__}.{_module.name}").command)


def main() -> None:
    try:
        app()
    except (InputError, PlanningError) as error:
        print(f"stoker: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
