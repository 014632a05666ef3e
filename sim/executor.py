"""Runs independent jobs on this computer's cores, or on a Dask cluster."""

import logging
import signal
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, CancelledError, Executor, as_completed
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TypeVar

from stoker.controller.errors import InputError, PlanningError

Job = TypeVar("Job")
Answer = TypeVar("Answer")

CONNECT_SECONDS = 10
IDLE_SECONDS = 60  # after which a worker ends, so that none outlives a killed command for long


@dataclass(frozen=True)
class Workers:
    """Without an executor, jobs run in this process."""

    executor: Executor | None = None

    def run(self, work: Callable[[Job], Answer], jobs: Sequence[Job]) -> Iterator[tuple[int, Answer]]:
        """Each job's place and its answer, as they are finished."""
        if self.executor is None:
            yield from enumerate(map(work, jobs))
            return
        try:
            places = {self.executor.submit(work, job): place for place, job in enumerate(jobs)}
            for future in as_completed(places):
                yield places[future], future.result()
        except (BrokenExecutor, CancelledError):
            raise PlanningError("a worker was lost; run the same command again to go on") from None


@contextmanager
def open_workers(processes: int | None = None, cluster: str | None = None) -> Iterator[Workers]:
    """By default one process for each core. `cluster` is the address of a Dask scheduler."""
    if processes is not None and cluster is not None:
        raise InputError("--jobs: a cluster has its own workers, so give either --jobs or --dask")
    if processes is not None and not 1 <= processes <= 1024:
        raise InputError(f"--jobs: {processes} is not a number from 1 to 1024")
    if processes == 1:
        yield Workers()
        return
    with _local(processes) if cluster is None else _dask(cluster) as executor:
        yield Workers(executor)


@contextmanager
def _local(processes: int | None) -> Iterator[Executor]:
    """Unlike the standard pool, loky's can be ended at once, and does not run the caller's script again."""
    from loky import ProcessPoolExecutor

    pool = ProcessPoolExecutor(
        processes,
        timeout=IDLE_SECONDS,
        initializer=signal.signal,
        initargs=(signal.SIGINT, signal.SIG_IGN),
        env={"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"},
    )
    try:
        yield pool
    finally:
        pool.shutdown(kill_workers=True)


@contextmanager
def _dask(address: str) -> Iterator[Executor]:
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "--dask: Dask is not installed; install Stoker with its extra, stoker[dask]"
        ) from None
    if not address.strip():
        raise InputError("--dask: needs the scheduler's address, such as tcp://127.0.0.1:8786")
    try:
        client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(f"--dask: no scheduler answers at {address}: {error}") from None
    with client:
        if not client.nthreads():
            logging.getLogger(__name__).warning("the cluster has no workers yet; waiting for one")
        yield client.get_executor(pure=False)
