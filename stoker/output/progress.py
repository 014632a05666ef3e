"""Progress on standard error. Nothing is shown before the first report, so that a refusal stands alone."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from math import inf

from stoker.output import console

SECONDS_BETWEEN_LINES = 15

Show = Callable[[str, int, int | None], None]  # the stage, its parts done, and all its parts if known


@contextmanager
def stage_bars() -> Iterator[Show]:
    """A bar for each stage. Where there is no terminal, a line now and then, and the bars at the end."""
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TaskID, TextColumn, TimeRemainingColumn

    screen = console(stderr=True)
    columns = BarColumn(), MofNCompleteColumn(), TimeRemainingColumn(elapsed_when_finished=True)
    bars = Progress(TextColumn("{task.description}"), *columns, console=screen, refresh_per_second=4)
    tasks: dict[str, TaskID] = {}
    said: dict[str, float] = {}

    def show(stage: str, done: int, total: int | None) -> None:
        if stage not in tasks:
            tasks[stage] = bars.add_task(stage, total=total)
            bars.start()
        bars.update(tasks[stage], completed=done, total=total)
        if not screen.is_terminal and time.monotonic() - said.get(stage, -inf) > SECONDS_BETWEEN_LINES:
            said[stage] = time.monotonic()
            screen.print(f"{stage}: {done}" + (f" of {total}" if total else ""))

    try:
        yield show
    finally:
        if tasks:
            bars.stop()


@contextmanager
def progress_bar(title: str) -> Iterator[Callable[[int, int], None]]:
    with stage_bars() as show:
        yield partial(show, title)
