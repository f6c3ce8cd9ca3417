"""The one way in which work is spread, so that joblib's configuration governs it."""

import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, nullcontext
from functools import cache
from itertools import chain, islice
from typing import Any, TypeVar

from joblib import Parallel, cpu_count, delayed, effective_n_jobs
from joblib.parallel import get_active_backend
from threadpoolctl import ThreadpoolController

_T = TypeVar("_T")
_MOST_THREADS = 8  # more threads would only wait for the interpreter's lock


def run(
    function: Callable[..., _T],
    jobs: Iterable[tuple[Any, ...]],
    n_jobs: int | None,
    **hints: str | None,
) -> Iterator[_T]:
    """Yield ``function(*job)`` for each job in order; ``hints`` are `Parallel`'s."""
    if n_jobs == 1:  # which Dask's backend would not honour
        yield from (function(*job) for job in jobs)
        return
    calls = (delayed(function)(*job) for job in jobs)
    # Worker processes get few BLAS threads from loky and Dask. Threads share ours.
    n_workers = effective_n_jobs(n_jobs)
    n_threads = max(cpu_count() // n_workers, 1)
    with _blas.limited(n_threads) if n_workers > 1 else nullcontext():
        try:
            streaming = Parallel(n_jobs, return_as="generator", **hints)
        except ValueError:  # the backend returns lists, so keep those short
            with Parallel(n_jobs, **hints) as parallel:
                while batch := list(islice(calls, 2 * n_workers)):
                    yield from parallel(batch)
        else:
            yield from streaming(calls)


def in_threads(
    function: Callable[..., _T],
    jobs: Iterable[tuple[Any, ...]],
    n_jobs: int | None = None,
) -> Iterator[_T]:
    """Like `run`, for jobs that share memory; by default in as many threads as BLAS."""
    if not is_unconfigured(n_jobs):
        yield from run(function, jobs, n_jobs, require="sharedmem")
        return
    jobs = iter(jobs)
    first, n_threads = list(islice(jobs, 2)), spare_threads()
    if len(first) < 2 or n_threads < 2:
        yield from run(function, chain(first, jobs), 1)
        return
    # joblib polls for results, which costs more than a short job.
    with _blas.limited(1), ThreadPoolExecutor(n_threads) as pool:
        pending: deque[Future[_T]] = deque()
        for job in chain(first, jobs):
            pending.append(pool.submit(function, *job))
            if len(pending) > 2 * n_threads:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()


def is_unconfigured(n_jobs: int | None) -> bool:
    """Tell whether neither the caller nor joblib's configuration sets the workers."""
    return (
        n_jobs is None
        and get_active_backend()[1] is None
        and effective_n_jobs(None) == 1
    )


def count_workers(n_jobs: int | None) -> int:
    """Count the workers that are asked for, or else the threads of `in_threads`."""
    return spare_threads() if is_unconfigured(n_jobs) else effective_n_jobs(n_jobs)


def spare_threads() -> int:
    """Count the threads that BLAS may use, which joblib and threadpoolctl limit."""
    counts = [pool["num_threads"] for pool in _pools().select(user_api="blas").info()]
    return min([*counts, cpu_count(), _MOST_THREADS]) if counts else 1


@cache
def _pools() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  # which has a BLAS of its own

    return ThreadpoolController()


class _SharedLimit:
    """A process-wide limit on BLAS threads, lifted when its last user leaves."""

    def __init__(self) -> None:
        self._lock, self._stack, self._n_users = threading.RLock(), ExitStack(), 0

    @contextmanager
    def limited(self, n_threads: int) -> Iterator[None]:
        with self._lock:
            if not self._n_users:
                self._stack.enter_context(_pools().limit(limits=n_threads))
            self._n_users += 1
        try:
            yield
        finally:
            with self._lock:
                self._n_users -= 1
                if not self._n_users:
                    self._stack.close()


_blas = _SharedLimit()
