"""`stoker simulate`, the long name of `stoker sim`."""

from stoker.cli.commands.sim import command

__all__ = ["command"]
