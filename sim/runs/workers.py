"""Spreads runs over this machine's processors, or over a Dask cluster."""

import contextlib
import itertools
import logging
import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Generator, Iterator, MutableSequence, Sequence
from concurrent import futures
from multiprocessing.connection import Connection
from typing import TypeVar

from service.files.errors import InputError, missing

T = TypeVar("T")
POLL_S = 0.2
CONNECT_S = 10
MOST_PENDING = 512

_shares: MutableSequence[float] | None = None  # in a local worker: how far each job has come
_job = 0


class WorkersError(Exception):
    """They failed, through no fault of a job's."""


def finished(
    jobs: Sequence[Callable[[], T]],
    scheduler: str | None = None,
    show: Callable[[Sequence[float]], None] = lambda shares: None,
) -> Generator[tuple[int, T]]:
    """Each job's index and result, as they come. `show` hears each job's share done.

    Close the iterator to end the jobs that are left.
    """
    shares: MutableSequence[float] = multiprocessing.RawArray("d", len(jobs))
    waiting = enumerate(jobs)
    pending: dict[futures.Future[T], int] = {}
    with _cluster(scheduler) if scheduler else _processes(shares) as workers:
        while True:
            with _deaf_to_ctrl_c():
                for index, job in itertools.islice(waiting, MOST_PENDING - len(pending)):
                    pending[workers.submit(_work, index, job)] = index
            if not pending:
                return
            for future in futures.wait(pending, POLL_S).done:
                index = pending.pop(future)
                shares[index] = 1.0
                yield index, future.result()
            show(shares)


def report(share: float) -> None:
    """For a job to say how far it has come. A cluster tells only of finished jobs."""
    if _shares is not None:
        _shares[_job] = max(_shares[_job], share)


def _work(index: int, job: Callable[[], T]) -> T:
    global _job
    _job = index
    logging.getLogger("service.lab.logfiles").setLevel(
        logging.ERROR
    )  # the parent has given the notes
    return job()


@contextlib.contextmanager
def _processes(shares: MutableSequence[float]) -> Iterator[futures.Executor]:
    """They end when their lifeline closes, which it does however this process ends."""
    context = multiprocessing.get_context("spawn")
    lifeline, held = context.Pipe(duplex=False)
    count = min(len(shares), os.cpu_count() or 1) or 1
    pool = futures.ProcessPoolExecutor(count, context, _start_process, (lifeline, shares))
    with lifeline, pool, held:
        try:
            yield pool
        except futures.BrokenExecutor:
            raise WorkersError("a run was killed; check for lack of memory") from None
        pool.shutdown()


def _start_process(lifeline: Connection, shares: MutableSequence[float]) -> None:
    global _shares
    _shares = shares

    def end_with_parent() -> None:
        lifeline.poll(None)
        os._exit(1)

    threading.Thread(target=end_with_parent, daemon=True).start()


@contextlib.contextmanager
def _cluster(address: str) -> Iterator[futures.Executor]:
    """Dask itself gives a lost worker's jobs to another."""
    try:
        import distributed
    except ModuleNotFoundError as error:
        raise InputError(f"--scheduler: {missing(error.name, 'cluster')}") from None
    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    try:
        client = distributed.Client(address, timeout=CONNECT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"--scheduler {address}: {error}; give the address that `dask scheduler` prints"
        ) from None
    with client:
        if not client.nthreads():
            logging.getLogger(__name__).warning("waiting for a worker to join %s", address)
        try:
            yield client.get_executor(pure=False)
        except (distributed.KilledWorker, futures.CancelledError, OSError, RuntimeError) as error:
            raise WorkersError(
                f"the cluster failed ({error!r:.200}); check that its scheduler is up, and that "
                "it and each worker have cellbalance with the same extras"
            ) from None


@contextlib.contextmanager
def _deaf_to_ctrl_c() -> Iterator[None]:
    """Processes started meanwhile stay so, and print no traceback even while they import."""
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)
