"""Which uncertainty column gives each parameter, and what a case loses when a block is replaced."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from functools import cached_property

from vaxplan.case.inputs import Inputs, Memo, Request
from vaxplan.case.schema.columns import SPREAD
from vaxplan.case.schema.labels import TAKES, Column, Labels, key_of, name_of, stops_infection
from vaxplan.case.schema.overrides import Overridden
from vaxplan.case.schema.parameter import AGE, BRAND, CRITERION, LEVEL, PERSON, STATUS
from vaxplan.case.schema.settings import PARAMETERS, UNCERTAIN, Settings
from vaxplan.case.uncertainty.blocks import UncertaintyBlock, read_blocks
from vaxplan.errors import Faults
from vaxplan.notices import case_key, either, notice
from vaxplan.phrases import joined
from vaxplan.tables.names import fold, suggestion

Place = tuple[int, int]  # a block, and a column of it
Grid = tuple[Place | None, ...]  # by status, then age group; None for the default
DEFAULTS = {name: PARAMETERS[f"uncertainty.{name}"].default for name in UNCERTAIN}
DEFAULTS["admission_reduction"] = DEFAULTS["severity_reduction"]
PAST_COURSE = "uncertainty.immune:vaccinated"  # what a case with vaccinated people is asked for
_NEEDS = {  # parameters that do nothing without one of these others
    "severity_reduction": ("severity", "admission"),
    "admission_reduction": ("admission",),
    "years_lost": ("severity",),
    "variant_share": ("variant_advantage",),
    "variant_advantage": ("variant_share",),
}


@dataclass(frozen=True)
class ColumnMap:
    """Where each parameter's values are among the columns of the uncertainty blocks."""

    contacts_or_rt: tuple[Place, ...]  # for each level; none where Rt is to be estimated
    is_rt: tuple[bool, ...]
    transmission: Place
    grids: Mapping[str, tuple[tuple[float, Grid], ...]]  # each parameter's weighted mix of grids
    shape: tuple[int, int]  # statuses, age groups
    rt_is_r0: bool
    other_criterion: bool  # whether `efficacy` is against something other than infection

    def _places_of(self, names: Iterable[str]) -> list[Place]:
        grids = (grid for name in names for _, grid in self.grids.get(name, ()))
        return sorted({self.transmission, *(place for grid in grids for place in grid if place)})

    @cached_property
    def disease_places(self) -> list[Place]:
        return self._places_of(self.grids)

    @property
    def places_in_r(self) -> list[Place]:
        """The columns that R depends on. The others only count outcomes."""
        in_r = self._places_of(("efficacy", "susceptibility", "infectivity", "immune"))
        return sorted({*self.contacts_or_rt, *in_r})

    @property
    def places(self) -> list[Place]:
        return sorted({*self.contacts_or_rt, *self.disease_places})


def case_labels(
    settings: Settings, statuses: Sequence[str], blocks: Sequence[UncertaintyBlock], faults: Faults
) -> Labels:
    """The case's labels. Its criteria are the qualifiers of `efficacy` that are nothing else."""
    kinds = {
        AGE: settings.age_groups,
        STATUS: tuple(statuses),
        LEVEL: tuple(level.name for level in settings.levels),
        BRAND: tuple(brand.name for brand in settings.brands),
    }
    declared = Labels(kinds, faults.file)
    wanted = fold(settings.criterion or "")
    others = [fold(label) for kind in (AGE, STATUS, BRAND) for label in kinds[kind]]
    criteria: dict[str, str] = {}
    for column in (column for block in blocks for column in block.columns):
        for label in map(str.strip, column.split(":")[1:] if name_of(column) == "efficacy" else ()):
            # A slip in an age group or a status must not pass as a criterion that nobody picks.
            close = get_close_matches(fold(label), others, cutoff=0.8)
            slip = not label or re.match(r"[<>≥≤\d]", label) or close
            if label not in declared and (fold(label) == wanted != "" or not slip):
                criteria.setdefault(fold(label), label)
    names = list(criteria.values())
    if settings.criterion is None and names:
        said = f"the efficacy columns name {', '.join(names)}. Pick one, as in "
        brands = either("; or, if these are brands, list them under [[brands]]")
        faults.add("criterion", said + case_key("criterion", names[0]) + brands)
    elif settings.criterion is not None and wanted not in criteria:
        hint = suggestion(settings.criterion, names, f"The criteria: {', '.join(names) or 'none'}")
        faults.add("criterion", f"no column is called 'efficacy:{settings.criterion}'. {hint}")
    return Labels({**kinds, CRITERION: names}, faults.file)


def map_columns(
    settings: Settings, labels: Labels, blocks: Sequence[UncertaintyBlock], faults: Faults
) -> ColumnMap:
    """Pick a column for every cell of every parameter. Raises InputError for a gap or a tie."""
    picker = _ColumnPicker(labels, blocks, faults)
    criterion = labels.index(CRITERION, settings.criterion or "")
    if criterion is None and labels.kinds[CRITERION]:
        faults.check()  # `case_labels` has said why
    given = {column.name for column in picker.places}
    if {"rt", "r0"} <= given:
        said: str = "give rt or r0, not both: rt includes today's immunity, and r0 leaves it to "
        faults.add("uncertainty", said + case_key("immune"))
        faults.check()
    levels = labels.cells([LEVEL])
    for name in given.intersection(SPREAD) if settings.surveillance else ():
        said = notice(" cannot stand beside `surveillance`, whose counts give Rt. Keep one")
        faults.add("uncertainty", case_key(name) + said)
    contacts_or_rt = [picker.pick(SPREAD, at) for at in levels if not settings.surveillance]
    transmission = picker.pick(("household_transmission",), {})
    shares = settings.brand_shares or [1.0] * max(len(settings.brands), 1)

    def by_brand(source: _ColumnPicker, criterion: int | None) -> tuple[tuple[float, Grid], ...]:
        picked = {} if criterion is None else {CRITERION: criterion}
        return tuple(
            (share / sum(shares), source.grid("efficacy", {**picked, BRAND: brand}))
            for brand, share in enumerate(shares)
        )

    grids = {"efficacy": by_brand(picker, criterion)}
    against = [n for n, name in enumerate(labels.kinds[CRITERION]) if stops_infection(name)]
    other_criterion = criterion is not None and criterion not in against
    if other_criterion and against:
        # A gap here is no fault: it only leaves outcomes uncounted.
        brands = by_brand(_ColumnPicker(labels, blocks, Faults(None)), against[0])
        if all(all(grid) for _, grid in brands):
            grids["infection_efficacy"] = brands
    others = given - {*SPREAD, "household_transmission", "efficacy", "admission_reduction"}
    for name in ["susceptibility", "infectivity", *sorted(others)]:
        grids[name] = ((1.0, picker.grid(name, {})),)
    if "admission_reduction" in given:
        own, usual = (picker.grid(f"{name}_reduction", {}) for name in ("admission", "severity"))
        grid = tuple(a or b for a, b in zip(own, usual, strict=True))
        grids["admission_reduction"] = ((1.0, grid),)
    for name, needs in _NEEDS.items():
        if name in given and given.isdisjoint(needs):
            said = case_key(name) + " has no effect without " + case_key(needs[0]) + "; give both"
            faults.add("uncertainty", said)
    picker.report_gaps()
    faults.check()
    assert transmission is not None
    places = tuple(place for place in contacts_or_rt if place)
    is_rt = tuple(name_of(blocks[block].columns[column]) != "contacts" for block, column in places)
    is_rt, shape = is_rt or (True,) * len(levels), (labels.count(STATUS), labels.count(AGE))
    return ColumnMap(places, is_rt, transmission, grids, shape, "r0" in given, other_criterion)


def past_course_faults(column_map: ColumnMap, statuses: Sequence[str]) -> Iterator[str]:
    """The ways in which a case with vaccinated people treats them as if they were not."""
    names, ages = [fold(status) for status in statuses], column_map.shape[1]
    if not {"unvaccinated", "vaccinated"} <= set(names):
        return

    def row(grid: Grid, status: str) -> Grid:
        return grid[names.index(status) * ages :][:ages]

    grids = [grid for brands in column_map.grids.values() for _, grid in brands]
    advice = "the share of them who are still immune, such as 0.7; or 0 if nobody is"
    if all(row(grid, "unvaccinated") == row(grid, "vaccinated") for grid in grids):
        yield notice(
            "some people are already vaccinated, but no parameter says what their course did, "
            "so they would be planned for as if they had none. Give `immune:vaccinated`, {advice}",
            advice=advice,
        )
    for _, grid in column_map.grids.get("immune", ()):
        pairs = zip(row(grid, "unvaccinated"), row(grid, "vaccinated"), strict=True)
        if any(given and not other for given, other in pairs):
            yield notice(
                "immunity is given for the unvaccinated alone, which would make the vaccinated "
                "0% immune. Give `immune:vaccinated` too, {advice}",
                advice=advice,
            )


class _ColumnPicker:
    """Picks the most specific column for each cell of a parameter, and notes any gap."""

    def __init__(self, labels: Labels, blocks: Sequence[UncertaintyBlock], faults: Faults) -> None:
        self.labels, self.faults = labels, faults
        self.places: dict[Column, Place] = {}
        self._unreadable: set[str] = set()
        self._gaps: dict[tuple[str, ...], list[str]] = {}
        seen: dict[str, str] = {}
        for number, block in enumerate(blocks):
            for index, text in enumerate(block.columns):
                try:
                    if key_of(text) in seen:
                        raise ValueError(f"{seen[key_of(text)]} gives this too; keep one")
                    seen[key_of(text)] = f"{block.key}.{text}"
                    self.places[labels.column(text)] = (number, index)
                except ValueError as error:
                    faults.add(f"{block.key}.{text}", str(error), block.table)
                    self._unreadable.add(name_of(text))

    def pick(self, names: tuple[str, ...], where: Mapping[str, int]) -> Place | None:
        columns = [column for column in self.places if column.name in names]
        with self.faults.gathering("uncertainty"):
            winner = self.labels.winner(columns, where)
            if winner is not None:
                return self.places[winner]
            if DEFAULTS[names[0]] is None and self._unreadable.isdisjoint(names):
                kinds = {kind: where[kind] for kind in TAKES.get(names[0], ()) if kind in where}
                whom = ":".join(self.labels.words(kinds)) if columns else ""
                self._gaps.setdefault(names, []).append(whom)
        return None

    def grid(self, name: str, where: Mapping[str, int]) -> Grid:
        return tuple(self.pick((name,), {**where, **at}) for at in self.labels.cells(PERSON))

    def report_gaps(self) -> None:
        for names, gaps in self._gaps.items():
            whom = f" for {', '.join(list(dict.fromkeys(gaps))[:12])}" if any(gaps) else ""
            said = f"rt or contacts{whom}, nor r0" if names == SPREAD else names[0] + whom
            self.faults.add("uncertainty", f"no block gives {said}")


def displaced(
    request: Request, changes: Overridden, blocks: Sequence[UncertaintyBlock]
) -> Iterator[str]:
    """A warning for each block that gave a parameter which its new table does not."""
    written = request.document.get("uncertainty")
    each = zip(written if isinstance(written, list) else (), blocks, strict=False)
    for at, (before, block) in enumerate(each):
        if ("uncertainty", str(at), "table") not in changes.keys:
            continue
        # Read aside, since the old table is no input of this case. It may not even exist.
        with Inputs(request, Memo()) as aside:
            old = read_blocks([before], frozenset(), aside, Faults(request.file))
        had = dict.fromkeys(name_of(column) for each in old for column in each.columns)
        has = {name_of(column) for column in block.columns}
        has.update(SPREAD if has.intersection(SPREAD) else ())
        if lost := [case_key(name) for name in had if name not in has]:
            remedy = f"make the table a new block: uncertainty.{len(blocks)}.table"
            remedy = "give them in separate blocks" if has.intersection(had) else remedy
            said = f"The table of {block.key} took the place of that block's " + joined(lost)
            yield said + "." + either(f" To keep both, {remedy}.")
