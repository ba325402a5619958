"""A sweep: one plan or campaign for each value of some keys, which resumes where it stopped."""

import contextlib
import hashlib
import itertools
import json
import re
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import asdict, dataclass, field, replace
from functools import partial
from importlib.metadata import version
from operator import itemgetter
from pathlib import Path
from typing import Any, Required, TypedDict, cast

import pandas as pd

from vaxplan.allocate.burden import Burdens
from vaxplan.allocate.planner import Planner, Solver, workers_for
from vaxplan.allocate.results.allocation import community_record
from vaxplan.allocate.results.plan import Plan
from vaxplan.analyse.scoring import case_at_levels, plan_score, records
from vaxplan.analyse.sweep_grid import Point, Vary, as_text, grid, key_parts, sweeps_campaign
from vaxplan.case.case import Case
from vaxplan.case.schema.wording import named
from vaxplan.errors import ConflictError, InputError
from vaxplan.model.outcomes import OUTCOMES
from vaxplan.notices import either, listing
from vaxplan.parallel.workers import Workers, campaign_workers, one_thread
from vaxplan.progress import Progress, silent
from vaxplan.tables.formats.writing import check_result_folder, result_folder, write_csv, write_file
from vaxplan.version import __version__, build

_LARGEST = 8  # communities whose coverage is kept; a nation's would fill the disk
_COVERAGE = ("community", "name", "by", "group", "people", "vaccinated")
EVERYONE = "all"
_FIGURES = ["doses", "need", "objective", "gap", "excess", "reliability", "rt", "targets_met"]
_OF_COMMUNITY = ["doses", "need", "level", "reliability", "excess", "target_met"]
_LIBRARIES = ("numpy", "scipy", "highspy")  # they draw the scenarios and break the ties
_OWN_FILE = re.compile(r"[0-9a-f]{64}\.json")
AVERTED = ("death", "admission", "infection")
_SUPPLY = (("campaign", "stock"), ("campaign", "deliveries"))
_NO_MORE = 1e-4  # of what is averted: a smaller gain is rounding in the search

Figures = dict[str, float | None]


def _coverage_rows(plan: Plan) -> list[list[object]]:
    """Rows of `_COVERAGE`: the whole case, with no id or name, then the largest communities."""
    table = plan.coverage.assign(**{EVERYONE: EVERYONE})
    groups = {
        EVERYONE: [EVERYONE],
        "age_group": list(plan.case.age_groups),
        "household_size": sorted(set(table["household_size"].tolist())),
        "status": list(plan.case.statuses),
    }
    parts = [("", "", table)] + [
        (a.community.id, a.community.name, table[table["community"] == a.community.id])
        for a in plan.largest(_LARGEST)
    ]
    return [
        [id_, name, by, str(group), *counts]
        for id_, name, part in parts
        for by, order in groups.items()
        if order
        for sums in [part.groupby(by)[["people", "vaccinated"]].sum().reindex(order, fill_value=0)]
        for group, counts in zip(order, sums.to_numpy().tolist(), strict=True)
    ]


class PointResult(TypedDict, total=False):
    """What a sweep keeps of one point. One without a plan has only a status and a message."""

    status: Required[str]
    message: str
    figures: Figures  # by column, with each of `OUTCOMES`
    communities: list[dict[str, object]]  # as in `result.json`, in part
    coverage: list[list[object]]  # from `_coverage_rows`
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


@dataclass(frozen=True, eq=False)
class Sweep:
    """What `vaxplan.sweep` returns: the main figures of one plan or campaign for each point.

    `points`, `communities` and `coverage` are pandas frames, with the columns of `sweep.csv`,
    `communities.csv` and `coverage.csv`. Each starts with the varied `keys`.
    """

    name: str
    keys: tuple[str, ...]
    points: pd.DataFrame = field(repr=False)  # a row for each point
    communities: pd.DataFrame = field(repr=False)  # a row for each point and community
    coverage: pd.DataFrame = field(repr=False)  # by age, household size and status
    notes: tuple[str, ...] = field(repr=False)
    warnings: tuple[str, ...] = field(repr=False)
    resumed: int  # points taken from an interrupted run
    _record: str = field(repr=False)
    of_campaign: bool = False  # whose `coverage` is empty

    def to_dict(self) -> dict[str, Any]:
        """What `sweep --json` prints."""
        return dict(json.loads(self._record))


def sweep(
    case: Case,
    vary: Vary,
    *,
    out: str | Path | None = None,
    solver: Solver = "fast",
    gap: float | None = None,
    time_limit: float | None = None,
    workers: int | Executor = 1,
    scheduler: str | None = None,
    progress: Progress = silent,
    report: Callable[[Sweep, Path], None] | None = None,
) -> Sweep:
    """Plan the case at every combination of values, such as `{"supply.doses": [1e5, 2e5]}`.

    If a key is one that only a campaign uses, such as `campaign.stock`, each point is the
    campaign under its `campaign.strategy`.

    Args:
        case: From `vaxplan.load`.
        vary: The values of each key, or texts such as `"supply.doses=1000,2000"`.
        out: A folder for the tables. With it, an interrupted sweep resumes where it stopped.
        solver: `"fast"`, or `"plain"` for the papers' model.
        gap: Stop once a plan is proven this close to the best. By default, as for `vaxplan.plan`.
        time_limit: Seconds after which the best plan so far is taken.
        workers: The number of processes for a large case, or an executor to run on.
        scheduler: The address of a Dask cluster to run on instead.
        progress: Called with a stage's name, the steps done and the steps in all.
        report: Called with the sweep and its folder, to add files before the folder is finished.

    Returns:
        The `Sweep`. A point whose limits conflict is recorded as such, and the rest go on.

    Raises:
        InputError: If a key is unknown, a value fits no point, or there are over 1,000 points.
        ConflictError: If no point has a plan.
        SolverError: If a solver or a worker fails.
    """
    points = grid(vary)
    of_campaign = sweeps_campaign(points[0])
    planner = Planner(solver=solver, gap=gap, time_limit=time_limit)
    kept = None if out is None else Checkpoints(Path(out), planner)
    cases = _cases(case, points, progress)
    if out is not None:
        read = (each.files for each in cases if isinstance(each, Case))
        check_result_folder(Path(out), case.files.union(*read))
    results, resumed = list[PointResult](), 0

    def within(stage: str, done: int, total: int) -> None:
        progress(f"Point {len(results) + 1} of {len(points)}: {stage}", done, total)

    opening = campaign_workers if of_campaign else partial(workers_for, case)
    with opening(workers, scheduler, within) as opened:
        planner = replace(planner, workers=opened)
        for each in cases:
            if isinstance(each, InputError):
                result = PointResult(status="invalid", message=str(each))
            elif kept and (found := kept.find(each)):
                result, resumed = found, resumed + 1
            else:
                result = _campaigned(each, opened) if of_campaign else _planned(each, planner)
                if kept:
                    kept.keep(each, result)
            results.append(result)
    if all("message" in result for result in results):
        first = next(n for n, result in enumerate(results) if result["status"] == "conflict")
        raise ConflictError(f"No point has a plan. {_at(points[first])}{results[first]['message']}")
    made = _gathered(case, points, results, resumed, of_campaign)
    if out is not None and kept:
        with result_folder(Path(out)) as folder:
            write_file(folder / "sweep.json", made._record + "\n")
            for name, rows in sweep_tables(made).items():
                write_csv(folder / name, rows)
            if report:
                report(made, folder)
        kept.clear()
    return made


def _at(point: Point) -> str:
    settings = (named(key) + either("=", ": ") + as_text(value) for key, value in point.items())
    return "At " + listing(settings) + ": "


def _cases(case: Case, points: Sequence[Point], progress: Progress) -> list[Case | InputError]:
    """Cases that are alive together share their arrays, and so the work on them.

    A value that no point can take is a slip, and stops the sweep before any work is done.
    """
    case.require_origin()
    cases: list[Case | InputError] = []
    for point in points:
        progress("Reading the points", len(cases), len(points))
        try:
            cases.append(case.changed(point))
        except InputError as error:
            cases.append(error)
    spelt = [{(key, as_text(value)) for key, value in point.items()} for point in points]
    taken = set().union(*itertools.compress(spelt, [isinstance(each, Case) for each in cases]))
    for point, own, each in zip(points, spelt, cases, strict=True):
        if own - taken:
            raise InputError(_at(point) + str(each))
    return cases


def _campaigned(case: Case, workers: Workers) -> PointResult:
    from vaxplan.campaigns.running import one_strategy  # here, as Numba is slow to load

    made = one_strategy(case, workers)
    chosen, averted = made.chosen, made.chosen.averted(made.baseline)
    figures: Figures = {"delivered": made.supplied, "doses": chosen.doses}
    figures["first_delivery_week"] = int(made.logistics.arrived.astype(bool).argmax()) + 1
    figures |= {name: each.mean for name, each in chosen.outcomes.items()}
    for name, each in averted.items():
        keys = (f"{name}_averted{end}" for end in ("", "_low", "_high"))
        figures |= dict(zip(keys, each, strict=True))
    places = made.communities.rename(columns={"community": "name", "name": "display_name"})
    wanted = ["name", "display_name", "population", "doses", "coverage", *averted]
    return {
        "status": "best found" if made.scenarios.searched else "by rule",
        "figures": figures | made.beds_and_costs(chosen),
        "communities": records(places[wanted]),
        "notes": list(made.setting.notes),
        "warnings": list(made.warnings),
    }


def _planned(case: Case, planner: Planner) -> PointResult:
    try:
        plan = planner.plan_as_given(case)
    except ConflictError as error:
        return {"status": "conflict", "message": str(error)}
    with one_thread():
        burdens = Burdens(case_at_levels(plan).communities)
        burden = burdens.of([[a.policy for a in plan.allocations]], planner.workers)[0]
    need = sum(allocation.need for allocation in plan.allocations)
    figures = {"doses": plan.doses, "need": need, "objective": plan.objective, "gap": plan.gap}
    figures |= burden
    if plan.doses_ordered is not None:
        figures["order"] = plan.doses_ordered
    wanted = ["name", "display_name", "population", *_OF_COMMUNITY, "order"]
    places = (community_record(plan.case, allocation) for allocation in plan.allocations)
    return PointResult(
        status=plan.status,
        figures=asdict(plan_score(plan)) | figures,
        communities=[{key: each[key] for key in wanted if key in each} for each in places],
        coverage=_coverage_rows(plan),
        notes=burdens.notes,
        warnings=list(plan.warnings),
    )


def sweep_tables(made: Sweep) -> dict[str, pd.DataFrame]:
    """A sweep's frames, as the files of its folder."""
    tables = {"sweep.csv": made.points, "communities.csv": made.communities}
    return tables if made.of_campaign else tables | {"coverage.csv": made.coverage}


def _gathered(
    case: Case, points: list[Point], results: list[PointResult], resumed: int, of_campaign: bool
) -> Sweep:
    keys = tuple(points[0])
    numeric = {key: all(type(point[key]) in (int, float) for point in points) for key in keys}
    # A key of the case may share its name with a figure, as `objective` does.
    taken = {"status", "communities", "community", "name", "message", *_FIGURES, *_OF_COMMUNITY}
    columns = {key: f"set:{key}" if key in {*taken, *OUTCOMES} else key for key in keys}
    every = [result.get("figures", {}) for result in results]
    if of_campaign:
        every = [own | more for own, more in zip(every, _further(points, every), strict=True)]
        given = (name for own in every for name, value in own.items() if value is not None)
        shown, of_place = [*dict.fromkeys([*given, *OUTCOMES])], ["doses", "coverage", *OUTCOMES]
    else:
        packed = ["order"] if any("order" in own for own in every) else []
        shown, of_place = [*_FIGURES, "communities", *OUTCOMES, *packed], [*_OF_COMMUNITY, *packed]
    rows, places, covered, entries = [], [], [], []
    for point, result, found in zip(points, results, every, strict=True):
        at = {columns[key]: v if numeric[key] else as_text(v) for key, v in point.items()}
        each = result.get("communities", [])
        figures = {name: (found | {"communities": len(each) or None}).get(name) for name in shown}
        rest = {"status": result["status"], **figures, "message": result.get("message", "")}
        rows.append(at | rest)
        for place in each:
            names = {"community": place["name"], "name": place["display_name"]}
            places.append(at | names | {name: place.get(name) for name in of_place})
        covered += [at | dict(zip(_COVERAGE, c, strict=True)) for c in result.get("coverage", [])]
        own = {"communities": each, "warnings": result.get("warnings", [])}
        entries.append({"set": point, **rest, **own})
    notes = tuple(dict.fromkeys(note for result in results for note in result.get("notes", [])))
    if "campaign" in case.settings and not of_campaign:
        how = " To sweep that, also vary campaign.strategy, with one value."
        notes += ("Each point is a plan, and not the case's campaign." + either(how),)
    record = {"format": 1, "name": case.name, "keys": keys, "points": entries, "notes": notes}
    record["version"] = __version__
    record["overrides"] = {key: value for key, value in case.overrides.items() if key not in keys}
    record["inputs"] = dict(case.input_hashes)
    strict = json.loads(json.dumps(record, default=str), parse_constant=str)  # with NaN as text
    text = json.dumps(strict, ensure_ascii=False, indent=1)
    table = pd.DataFrame(rows).astype(dict.fromkeys(OUTCOMES, float))
    frames = table, pd.DataFrame(places), pd.DataFrame(covered)
    said = notes, _warnings(points, results)
    return Sweep(case.name, tuple(columns.values()), *frames, *said, resumed, text, of_campaign)


def _warnings(points: list[Point], results: list[PointResult]) -> tuple[str, ...]:
    """Each warning once. One that only some points have names the first of them."""
    where = defaultdict(list)
    for point, result in zip(points, results, strict=True):
        for warning in result.get("warnings", []):
            where[warning].append(point)
    planned = sum("message" not in result for result in results)
    return tuple(text if len(own) == planned else _at(own[0]) + text for text, own in where.items())


def _further(points: Sequence[Mapping[str, object]], found: Sequence[Figures]) -> list[Figures]:
    """What each further outcome averted takes, from the next smaller supply with all else alike.

    That supply must begin to arrive in the same week, or be none at all.
    """
    known = [{key: value for key, value in own.items() if value is not None} for own in found]
    others = [[v for k, v in point.items() if key_parts(k)[:2] not in _SUPPLY] for point in points]
    steps: list[Figures] = []
    for own, alike in zip(known, others, strict=True):
        smaller = [
            rival
            for rival, theirs in zip(known, others, strict=True)
            if own and rival and theirs == alike and rival["delivered"] < own["delivered"]
            if rival["first_delivery_week"] == own["first_delivery_week"] or not rival["delivered"]
        ]
        steps.append(_step(own, max(smaller, key=itemgetter("delivered"))) if smaller else {})
    return steps


def _step(own: Mapping[str, float], smaller: Mapping[str, float]) -> Figures:
    """None where the further doses avert no more."""
    more, step = {key: own[key] - smaller[key] for key in own.keys() & smaller.keys()}, Figures()
    for one in (one for one in AVERTED if f"{one}s_averted" in more):
        gain = more[f"{one}s_averted"]
        gains = gain > _NO_MORE * abs(own[f"{one}s_averted"])
        for name, key in {"doses": "delivered", "cost": "net_cost"}.items():
            if key in more:
                step[f"{name}_per_further_{one}"] = more[key] / gain if gains else None
    return step
