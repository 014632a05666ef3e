"""The solver's own process: it reads a plant and then requests, and writes ever better plans."""

import os
import pickle
import signal
import sys
from dataclasses import replace
from typing import BinaryIO

BACKGROUND_NICENESS = 15
OUT_OF_MEMORY = (
    "the solver ran out of memory on a plan of {:,} steps; "
    "lengthen control.step, shorten control.horizon, or set control.coarse"
)


def serve(requests: BinaryIO, answers: BinaryIO) -> None:
    from stoker.controller.errors import InputError, PlanningError
    from stoker.controller.solve.planner import Optimiser

    def send(answer: object) -> None:
        pickle.dump(answer, answers, pickle.HIGHEST_PROTOCOL)
        answers.flush()

    optimiser = Optimiser(pickle.load(requests))
    send(None)
    plan = None
    while True:
        request, follows_last_plan = pickle.load(requests)
        if follows_last_plan:
            request = replace(request, previous=plan)
        try:
            for plan in optimiser.improving(request):
                send(plan)
        except (InputError, PlanningError) as error:
            send(error)
        except Exception as error:
            ran_out = isinstance(error, MemoryError) or "bad_alloc" in str(error)
            steps = len(request.inputs.timeline)
            send(PlanningError(OUT_OF_MEMORY.format(steps) if ran_out else f"the solver failed: {error!r}"))
        send(None)


def _die_with_parent(lifeline: int) -> None:
    """The kernel ends this process when the pipe's other end closes, even in the middle of a solve."""
    import fcntl

    fcntl.fcntl(lifeline, fcntl.F_SETOWN, os.getpid())
    fcntl.fcntl(lifeline, fcntl.F_SETFL, os.O_ASYNC)


def main(lifeline: str, priority: str) -> None:
    for name in ("SIGINT", "SIGTERM", "SIGHUP"):  # the parent decides what a signal to the group means
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), signal.SIG_IGN)
    if os.name == "posix":
        _die_with_parent(int(lifeline))
        os.nice(BACKGROUND_NICENESS if priority == "background" else 0)
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # the solvers print from C
    try:
        serve(sys.stdin.buffer, answers)
    except (EOFError, BrokenPipeError, pickle.UnpicklingError):
        os._exit(0)


if __name__ == "__main__":
    main(*sys.argv[1:])
