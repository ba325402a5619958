"""Every US county, as whole processes."""

import json
import os
import signal
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any
from unittest.mock import patch

import psutil

from benchmarks.baselines import against_dense_solve
from benchmarks.common import Figure, shared

_SHORTAGE = "--set", "supply.doses=40000000", "--gap", "1e-4"
_CHANCE = (
    *("--set", 'only=["48*"]', "--set", "risk.measure=chance"),
    *("--set", "risk.reliability=0.95", "--gap", "0.01"),
)
_LAYERS = {"school": 11.41, "work": 8.07, "community": 2.79}  # weights of Mistry et al. 2021


@dataclass(frozen=True)
class Run:
    seconds: float
    gigabytes: float  # the peak of the process and its workers together
    result: dict[str, Any]

    @property
    def stages(self) -> str:
        timings = self.result["timings"]
        parts = [f"{stage} {seconds:.1f}" for stage, seconds in timings.items() if seconds >= 0.05]
        rest = self.seconds - sum(timings.values())
        return f"{', '.join(parts)}, starting, reading and writing {rest:.1f}"


def _command(*words: str) -> list[str]:
    return [sys.executable, "-m", "vaxplan", "plan", str(shared("cases/usa/case.toml")), *words]


def _run(*words: str) -> Run:
    return measured("plan", str(shared("cases/usa/case.toml")), *words)


def measured(*words: str) -> Run:
    """A whole `vaxplan` process, with `--json`."""
    command = [sys.executable, "-m", "vaxplan", *words, "--json"]
    with tempfile.TemporaryFile() as output:
        start, peak = time.perf_counter(), 0
        process = psutil.Popen(command, stdout=output, stderr=subprocess.DEVNULL)
        while True:
            with suppress(psutil.Error):
                family = [process, *process.children(recursive=True)]
                peak = max(peak, sum(member.memory_info().rss for member in family))
            with suppress(psutil.TimeoutExpired):
                if process.wait(0.2):
                    raise RuntimeError(f"vaxplan {' '.join(words)} failed")
                break
        seconds = time.perf_counter() - start
        output.seek(0)
        return Run(seconds, peak / 1e9, json.load(output))


def first_run(*words: str) -> Run:
    """With an empty cache of compiled code, which is then thrown away."""
    with tempfile.TemporaryDirectory() as empty, patch.dict(os.environ, NUMBA_CACHE_DIR=empty):
        return measured(*words)


def _texas_matrix() -> list[str]:
    mixing = {
        "matrix": [str(shared(f"data/contacts/texas_{layer}.csv")) for layer in _LAYERS],
        "weights": list(_LAYERS.values()),
        "population": str(shared("data/contacts/texas_ages.csv")),
    }
    return [w for key, v in mixing.items() for w in ("--set", f"mixing.{key}={json.dumps(v)}")]


def _seconds_to_stop() -> float:
    quiet = subprocess.DEVNULL
    process = psutil.Popen(_command("--workers", "2"), stdout=quiet, stderr=quiet)
    while sum(child.cpu_times().user for child in process.children()) < 3:
        time.sleep(0.1)
    family, start = [process, *process.children()], time.perf_counter()
    process.send_signal(signal.SIGINT)

    def running(member: psutil.Process) -> bool:
        with suppress(psutil.NoSuchProcess):
            return member.status() != psutil.STATUS_ZOMBIE
        return False

    while any(map(running, family)):
        time.sleep(0.01)
    process.wait()
    return time.perf_counter() - start


def _seconds_to_refuse() -> float:
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        address, start = f"tcp://127.0.0.1:{unused.getsockname()[1]}", time.perf_counter()
        refused = subprocess.run(_command("--scheduler", address), capture_output=True, text=True)
    if "No Dask scheduler answers" not in refused.stderr:
        raise RuntimeError(f"an unreachable scheduler gave: {refused.stderr}")
    return time.perf_counter() - start


def figures() -> Iterator[Figure]:
    first = first_run("plan", str(shared("cases/usa/case.toml")), "--workers", "2")
    yield Figure("seconds for a first run, with nothing compiled", first.seconds)
    _run("--workers", "1", "--set", 'only=["4*"]', *_texas_matrix())  # fills the usual cache
    two = _run("--workers", "2")
    yield against_dense_solve("3,144 counties on two workers", two.seconds, 0.4, two.stages)
    yield Figure("its memory, in GB", two.gigabytes, at_most=2)
    yield Figure("its gap", two.result["gap"], at_most=1e-6)
    mixed = _run("--workers", "2", *_texas_matrix())
    slower = mixed.seconds / two.seconds
    yield Figure("with the Texas matrix, times as long", slower, at_most=3, detail=mixed.stages)
    yield against_dense_solve("the same", mixed.seconds, 1)
    yield Figure("its gap", mixed.result["gap"], at_most=1e-6)
    short = _run("--workers", "2", *_SHORTAGE)
    yield against_dense_solve("the same with 40 million doses", short.seconds, 1, short.stages)
    yield Figure("its memory, in GB", short.gigabytes)
    yield Figure("its gap", short.result["gap"], at_most=1e-4)
    with tempfile.TemporaryDirectory() as folder:
        saved = _run("--workers", "2", "--out", f"{folder}/result")
    yield against_dense_solve("unlimited, with --out", saved.seconds, 1.2, saved.stages)
    texas = _run("--workers", "2", *_CHANCE)
    yield against_dense_solve("Texas's counties under chance", texas.seconds, 1.5, texas.stages)
    yield Figure("its gap", texas.result["gap"], at_most=0.01)
    one = _run("--workers", "1")
    if one.result["communities"] != two.result["communities"]:
        raise RuntimeError("one worker and two gave different figures")
    detail = f"one worker takes {one.seconds:.1f} s; {one.stages}"
    yield Figure("two workers, times faster than one", one.seconds / two.seconds, 1.6, None, detail)
    ids = [community["name"] for community in one.result["communities"]]
    tenth = _run("--workers", "1", "--set", f"only={json.dumps(ids[5::10])}")
    # Starting up would flatter the larger run, so only the planning is compared.
    large, small = (sum(run.result["timings"].values()) for run in (one, tenth))
    detail = f"planning alone; as whole processes {one.seconds / tenth.seconds:.1f}"
    yield Figure("time for ten times the communities", large / small, None, 11, detail)
    yield Figure("seconds for Ctrl-C to stop every worker", _seconds_to_stop(), at_most=2)
    yield Figure("seconds to refuse an unreachable scheduler", _seconds_to_refuse(), at_most=15)
