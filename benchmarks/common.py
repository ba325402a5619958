"""Timing and reporting that the groups share."""

import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

SHARED = Path(__file__).resolve().parents[2] / "shared"


class Skipped(Exception):
    """A group cannot run here; the message says why."""


@dataclass(frozen=True)
class Figure:
    """One measured figure, with the bar that it must meet."""

    name: str
    value: float
    at_least: float | None = None
    at_most: float | None = None
    detail: str = ""

    @property
    def met(self) -> bool:
        low = self.at_least is None or self.value >= self.at_least
        return low and (self.at_most is None or self.value <= self.at_most)


def shared(path: str) -> Path:
    if not (SHARED / path).exists():
        raise Skipped(f"../shared/{path} is absent")
    return SHARED / path


def cpu_seconds(work: Callable[[], object], repeats: int = 1) -> float:
    """The median CPU time of some work in this process."""
    times = []
    for _ in range(repeats):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return sorted(times)[len(times) // 2]


def process_seconds(*words: object, repeats: int = 1) -> float:
    """The median wall time of a whole `vaxplan` process."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        command = [sys.executable, "-m", "vaxplan", *map(str, words)]
        subprocess.run(command, check=True, capture_output=True)
        times.append(time.perf_counter() - start)
    return sorted(times)[len(times) // 2]
