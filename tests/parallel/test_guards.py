"""The guards on threads, cores and the version of the source."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import vaxplan
from vaxplan.parallel.workers import cores
from vaxplan.version import build

LATE_SCIPY = """
import numpy, threadpoolctl
from vaxplan.parallel.workers import one_thread
with one_thread():
    pass
import scipy.linalg
threadpoolctl.threadpool_limits(2)
with one_thread():
    print(*{library["num_threads"] for library in threadpoolctl.threadpool_info()})
"""


def output(script, **options):
    return subprocess.check_output([sys.executable, "-c", script], text=True, **options).strip()


def test_the_thread_limit_holds_a_blas_that_loads_later():
    assert output(LATE_SCIPY) == "1"


def test_the_default_workers_keep_to_the_librarys_count_within_a_quota(monkeypatch):
    monkeypatch.setattr("loky.backend.context._cpu_count_cgroup", lambda cores: 1)
    assert cores() == 1


def test_any_change_to_the_source_is_another_build(tmp_path):
    only = shutil.ignore_patterns("__pycache__")
    copy = shutil.copytree(Path(vaxplan.__file__).parent, tmp_path / "vaxplan", ignore=only)
    ask = "from vaxplan.version import build; print(build())"
    env = os.environ | {"PYTHONPATH": str(tmp_path)}
    assert output(ask, env=env) == build()
    with (copy / "limits.py").open("a") as file:
        file.write("MAX_AGE_GROUPS = 13\n")
    assert output(ask, env=env) != build()
