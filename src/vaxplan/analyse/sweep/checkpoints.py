"""The finished points of a sweep, kept beside its folder until the folder is written."""

import contextlib
import hashlib
import json
import re
from importlib.metadata import version
from pathlib import Path
from typing import Required, TypedDict, cast

from vaxplan.allocate.planner import Planner
from vaxplan.case.case import Case
from vaxplan.tables.output.writing import write_file
from vaxplan.version import build

_LIBRARIES = ("numpy", "scipy", "highspy")  # they draw the scenarios and break the ties
_OWN_FILE = re.compile(r"[0-9a-f]{64}\.json")


class PointResult(TypedDict, total=False):
    """What a sweep keeps of one point. One without a plan has only a status and a message."""

    status: Required[str]
    message: str
    figures: dict[str, float | None]  # by column, with each of `OUTCOMES`
    communities: list[dict[str, object]]  # as in `result.json`, in part
    coverage: list[list[object]]  # from `coverage_rows`
    notes: list[str]
    warnings: list[str]


def _digest(value: object) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True, default=str).encode()).hexdigest()


class Checkpoints:
    """A point is filed under a hash of all that it depends on, so a stale one is never found."""

    def __init__(self, out: Path, planner: Planner) -> None:
        target = out.resolve()
        self._folder = target.with_name(f".{target.name}.sweep-points")
        versions = [build(), *map(version, _LIBRARIES)]
        self._method = [versions, planner.solver, planner.gap, planner.time_limit]

    def _file(self, case: Case) -> Path:
        fixed = case.require_origin().request.fixed
        parts = [dict(part) for part in (case.settings, case.overrides, case.input_hashes, fixed)]
        return self._folder / f"{_digest([self._method, parts])}.json"

    def find(self, case: Case) -> PointResult | None:
        try:
            saved = json.loads(self._file(case).read_bytes())
            point = cast(PointResult, saved["point"])
            return point if saved["check"] == _digest(point) else None
        except (OSError, ValueError, KeyError, TypeError):
            return None

    def keep(self, case: Case, point: PointResult) -> None:
        write_file(self._file(case), json.dumps({"check": _digest(point), "point": point}))

    def clear(self) -> None:
        with contextlib.suppress(OSError):  # what is left does no harm
            for file in self._folder.iterdir():
                if _OWN_FILE.fullmatch(file.name):
                    file.unlink()
            self._folder.rmdir()
