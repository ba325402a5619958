"""How long work tells a front where it is, and times its stages."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

Progress = Callable[[str, int, int], None]
"""Called with a stage's name, its steps done and its steps in all. May raise to stop the work."""


def silent(stage: str, done: int, total: int) -> None:
    """The default `Progress`."""


@contextmanager
def timed(timings: dict[str, float], stage: str) -> Iterator[None]:
    """Add the seconds that a block takes to its stage's."""
    start = time.perf_counter()
    yield
    timings[stage] = round(timings.get(stage, 0.0) + time.perf_counter() - start, 4)
