"""Plans in a child process that is ended at the deadline, whatever the solver is doing."""

import os
import pickle
import subprocess
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from math import inf
from threading import Condition, Lock, Thread
from time import monotonic
from typing import Self

from stoker.controller.errors import InputError, PlanningError
from stoker.controller.plan import Plan
from stoker.controller.plant.plant import Plant
from stoker.controller.solve.request import PlanRequest

START_LIMIT = 120.0  # seconds to load Python and CasADi on a small, busy computer
LONGEST_SLEEP = 3600.0
DYING = 0.2  # seconds between a process's pipe closing and its end
DIED = "the solver's process died"
SIGKILL = 9
CHILD = (sys.executable, "-P", "-m", "stoker.adapters.solver_child")


class _Watchdog:
    """Calls `expire` when a deadline passes. One thread serves every request, and is seldom woken."""

    def __init__(self, expire: Callable[[float], None]) -> None:
        self._expire, self._changed = expire, Condition()
        self._seconds, self._deadline, self._wakes_at, self._closed = inf, inf, inf, False
        Thread(target=self._watch, name="solver deadline", daemon=True).start()

    def set(self, seconds: float) -> None:
        """Infinity clears it."""
        with self._changed:
            self._seconds, self._deadline = seconds, monotonic() + seconds
            if self._deadline < self._wakes_at:
                self._changed.notify()

    def close(self) -> None:
        with self._changed:
            self._closed = True
            self._changed.notify()

    def _watch(self) -> None:
        with self._changed:
            while not self._closed:
                if monotonic() >= self._deadline:
                    self._deadline = inf
                    self._expire(self._seconds)
                self._wakes_at = self._deadline
                self._changed.wait(min(self._wakes_at - monotonic(), LONGEST_SLEEP))


class _Child:
    def __init__(self, command: Sequence[str], background: bool) -> None:
        watched, self._lifeline = os.pipe()
        environment = os.environ | {
            "PYTHONPATH": os.pathsep.join(filter(None, sys.path)),
            "OPENBLAS_NUM_THREADS": "1",
            "OMP_NUM_THREADS": "1",
        }
        self.process = subprocess.Popen(
            [*command, str(watched), "background" if background else "urgent"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=environment,
            pass_fds=(watched,) if os.name == "posix" else (),
        )
        os.close(watched)
        self.knows_the_plant = False
        self.last_plan: Plan | None = None  # the child has it too, so it need not be sent back
        self.ended_because = DIED
        self._watchdog = _Watchdog(lambda seconds: self.end(f"no plan was found within {seconds:g} s"))

    def ask(self, question: object) -> Iterator[object]:
        """Its answers. Raises PlanningError if it ends before it has said that there are no more."""
        assert self.process.stdin and self.process.stdout
        try:
            pickle.dump(question, self.process.stdin, pickle.HIGHEST_PROTOCOL)
            self.process.stdin.flush()
            while (answer := pickle.load(self.process.stdout)) is not None:
                yield answer
        except Exception:  # a pipe that breaks or holds garbage raises almost anything
            with suppress(subprocess.TimeoutExpired):
                if self.process.wait(DYING) == -SIGKILL and self.ended_because == DIED:
                    self.ended_because += ": it was killed, as the system does when memory runs out"
            self.process.kill()
            self.process.wait()
            raise PlanningError(self.ended_because) from None

    def end(self, reason: str) -> None:
        self.ended_because = reason
        self.process.kill()

    @contextmanager
    def deadline(self, seconds: float) -> Iterator[None]:
        self._watchdog.set(seconds)
        try:
            yield
        except BaseException:
            self.process.kill()  # its next answer would be taken for another request's
            self.process.wait()
            raise
        finally:
            self._watchdog.set(inf)

    def close(self) -> None:
        self._watchdog.close()
        self.process.kill()
        self.process.wait()
        for pipe in (self.process.stdin, self.process.stdout):
            with suppress(OSError):
                assert pipe
                pipe.close()
        os.close(self._lifeline)


class SolverProcess:
    """One request at a time. `cancel` and `close` may be called from any thread."""

    def __init__(self, plant: Plant, background: bool = False, command: Sequence[str] = CHILD) -> None:
        self._plant, self._background, self._command = plant, background, command
        self._busy, self._closed = Lock(), False
        self._child: _Child | None = None if background else _Child(command, background)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def start(self) -> None:
        """Wait until the process is ready, so that the first plan need not."""
        with self._busy:
            self._ready_child()

    def plan(self, request: PlanRequest) -> Plan:
        """The best plan that came before the deadline, checked here against the plant."""
        from stoker.controller.solve.check import checked

        with self._busy:
            answers = self._answers(self._ready_child(), request)
        for answer in reversed(answers):
            if isinstance(answer, Plan):
                return checked(self._plant, request.inputs, answer)
        if answers and isinstance(answers[0], InputError | PlanningError):
            raise answers[0]
        raise PlanningError("the solver's answer is not a plan")

    def cancel(self) -> None:
        """End the present search. It returns its best plan so far, if it has one."""
        if self._busy.locked() and (child := self._child):
            child.end("the search was cancelled")

    def close(self) -> None:
        self._closed = True
        while not self._busy.acquire(timeout=0.05):
            self.cancel()
        child, self._child = self._child, None
        self._busy.release()
        if child:
            child.close()

    def _answers(self, child: _Child, request: PlanRequest) -> list[object]:
        answers: list[object] = []
        follows = request.previous is not None and request.previous is child.last_plan
        try:
            with child.deadline(request.effort.time_limit):
                for answer in child.ask((replace(request, previous=None) if follows else request, follows)):
                    if isinstance(answer, Plan):
                        child.last_plan = answer
                    answers.append(answer)  # one by one: what came before the deadline is kept
        except PlanningError as error:
            answers.append(error)
        return answers

    def _ready_child(self) -> _Child:
        if self._closed:
            raise PlanningError("the solver is closed")
        if self._child and self._child.process.poll() is not None:
            dead, self._child = self._child, None
            dead.close()
        child = self._child = self._child or _Child(self._command, self._background)
        if not child.knows_the_plant:
            with child.deadline(START_LIMIT):
                list(child.ask(self._plant))
            child.knows_the_plant = True
        return child
