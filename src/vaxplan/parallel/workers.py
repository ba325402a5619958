"""Running one task over many items: in this process, on local cores or on a cluster."""

import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import (
    FIRST_COMPLETED,
    BrokenExecutor,
    CancelledError,
    Executor,
    Future,
    ThreadPoolExecutor,
    wait,
)
from contextlib import AbstractContextManager, ExitStack, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from functools import cache, partial
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

from vaxplan.errors import InputError, SolverError
from vaxplan.progress import Progress, silent

Item = TypeVar("Item")
Answer = TypeVar("Answer")

_LARGEST_CHUNK = 64
_USUAL_START = 3  # seconds, until a worker's first answer
_IN_FLIGHT = 256  # chunks, so that a nation's inputs are not all copied at once


compiled_loops = ContextVar("compiled_loops", default=False)
"""Whether the task in hand is part of a job that repays loading Numba."""


@cache
def _blas(with_scipy: bool) -> Any:
    """A controller knows only the libraries loaded before it, and SciPy brings its own BLAS."""
    return ThreadpoolController()


def one_thread() -> AbstractContextManager[object]:
    """One BLAS thread is faster on products this small, and rounds the same everywhere."""
    limit: AbstractContextManager[object] = _blas("scipy.linalg" in sys.modules).limit(limits=1)
    return limit


def _run_chunk(
    task: Callable[[Sequence[Item]], list[Answer]], compiled: bool, chunk: Sequence[Item]
) -> list[Answer]:
    before = compiled_loops.set(compiled)
    try:
        with one_thread():
            return task(chunk)
    finally:
        compiled_loops.reset(before)


def _row_by_row(task: Callable[..., Answer], rows: Sequence[tuple[Any, ...]]) -> list[Answer]:
    return [task(*row) for row in rows]


def _chunk_size(count: int) -> int:
    """Enough chunks to share out, yet few: a worker builds its tables anew for each."""
    return min(max(count // 8, min(count // 4, 4), 1), _LARGEST_CHUNK)


def _always_well() -> None:
    """Local workers need no watching: a death is seen on its pipe."""


@dataclass(frozen=True)
class Workers:
    """Where tasks run, and whom their progress is told to."""

    progress: Progress = silent
    executor: Executor | None = None
    check: Callable[[], None] = _always_well
    compiled: bool = False  # set by the size of the job alone, so that the figures never vary

    def each(
        self, stage: str, task: Callable[..., Answer], *columns: Iterable[Any]
    ) -> list[Answer]:
        """As the built-in `map`: the task takes one item from each column."""
        return self.map(stage, partial(_row_by_row, task), list(zip(*columns, strict=True)))

    def map(
        self, stage: str, task: Callable[[Sequence[Item]], list[Answer]], items: Sequence[Item]
    ) -> list[Answer]:
        """For a task that takes a chunk of items, and gives an answer for each.

        Chunks depend on the items alone, and so do the figures.
        """
        size = _chunk_size(len(items))
        chunks = [list(items[at : at + size]) for at in range(0, len(items), size)]
        run = partial(_run_chunk, task, self.compiled)
        answers: dict[int, list[Answer]] = {}
        running: dict[Future[list[Answer]], int] = {}
        done, total, soon = 0, len(items), time.monotonic() + _USUAL_START
        while len(answers) < len(chunks):
            # The compiler runs in the workers, where only the wait for them shows it.
            slow_start = self.compiled and not done and time.monotonic() > soon
            self.progress(
                f"{stage} (a first large run compiles)" if slow_start else stage, done, total
            )
            if self.executor is None:
                finished = {len(answers): run(chunks[len(answers)])}
            else:
                waiting = range(len(answers) + len(running), len(chunks))
                with _losses_named():
                    for n in waiting[: _IN_FLIGHT - len(running)]:
                        running[self.executor.submit(run, chunks[n])] = n
                    ready = wait(running, timeout=0.5, return_when=FIRST_COMPLETED).done
                    finished = {running.pop(future): future.result() for future in ready}
                if not ready:
                    self.check()
            answers.update(finished)
            done += sum(map(len, finished.values()))
        return [answer for n in range(len(chunks)) for answer in answers[n]]


@contextmanager
def _losses_named() -> Iterator[None]:
    """What befalls the workers is no fault of the task's, and is not worded as one."""
    try:
        yield
    except (CancelledError, OSError) as error:
        raise SolverError(f"The workers were lost ({type(error).__name__}).") from error
    except Exception as error:
        # Dask's class goes by its name, since Dask is optional and slow to import.
        killed = type(error).__name__ == "KilledWorker"
        if killed or isinstance(error, BrokenExecutor | MemoryError):
            raise SolverError(
                "A worker was killed or ran out of memory. Give each worker more memory (in Dask, "
                "--memory-limit), or use fewer workers or threads on each machine."
            ) from error
        raise


def cores() -> int:
    """The cores that this process may use, within a container's quota."""
    from loky import cpu_count

    return int(cpu_count())


@contextmanager
def open_workers(
    workers: int | Executor, scheduler: str | None, progress: Progress, useful: int, module: str
) -> Iterator[Workers]:
    """At most `useful` local processes, which import `module` while they wait for a first task."""
    if isinstance(workers, int) and workers < 1:
        raise InputError(f"workers is {workers}; expected 1 or more.")
    with ExitStack() as stack:
        if scheduler is not None:
            from vaxplan.parallel.cluster import connect

            yield Workers(progress, *stack.enter_context(connect(scheduler)))
        elif isinstance(workers, Executor):
            yield Workers(progress, workers)
        elif (count := min(workers, useful)) > 1:
            from vaxplan.parallel.pool import LocalPool

            pool = LocalPool(count, module)
            stack.callback(pool.shutdown, cancel_futures=True)
            yield Workers(progress, pool)
        else:
            yield Workers(progress)


class Threads(ThreadPoolExecutor):
    """Known to run in this process, which a subclass such as the process pool is not."""


@contextmanager
def campaign_workers(
    workers: int | Executor, scheduler: str | None, progress: Progress
) -> Iterator[Workers]:
    with ExitStack() as stack:
        stack.enter_context(one_thread())
        if isinstance(workers, int) and workers > 1 and scheduler is None:
            workers = Threads(workers)
            stack.callback(workers.shutdown, cancel_futures=True)
        yield stack.enter_context(open_workers(workers, scheduler, progress, 1, __name__))
