"""A rollout case: from a file or a dict to checked settings and arrays."""

import copy
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import ValidationError

from vaxplan.arrays import Floats, Ints
from vaxplan.errors import ConflictError, InputError, Problem
from vaxplan.limits import MAX_ROLLOUT_GROUPS
from vaxplan.notices import case_key, either, notice, quoted
from vaxplan.rollout.dynamics import Dosing, Model, State
from vaxplan.rollout.rules import OPTIMISERS, RULES, following, in_order
from vaxplan.rollout.schema import START_KEYS, RolloutKeys, RolloutSettings, StudySection, faults
from vaxplan.tables.names import fold, header_key, listed, suggestion
from vaxplan.tables.reader import read_table
from vaxplan.tables.rows import earlier_rows
from vaxplan.tables.settings import (
    Overrides,
    apply_override,
    explain,
    locate_case,
    parse_overrides,
    read_toml,
)
from vaxplan.tables.table import Table

_PAPER_FORMS = {
    "printed": "lose people who are vaccinated as they change state",
    "published": "count some vaccinated people twice",
}


@dataclass(frozen=True, eq=False)
class GroupOrder:
    """A user's strategy that serves groups in a given order."""

    groups: Ints

    def policy(self) -> Dosing:
        return in_order(self.groups[:, None])


@dataclass(frozen=True, eq=False)
class Schedule:
    """A user's strategy that gives stated doses to each group in each period."""

    doses: Floats  # (periods, groups)

    def policy(self) -> Dosing:
        return following(lambda period: self.doses[period, :, None])


def group_names(settings: RolloutSettings) -> list[tuple[str, str]]:
    return [(s.name, c.name) for s in settings.sensitivity for c in settings.contact]


def _read_strategies(
    settings: RolloutSettings,
    model: Model,
    folder: Path | None,
    source: str | None,
    warnings: list[str],
) -> dict[str, GroupOrder | Schedule]:
    strategies: dict[str, GroupOrder | Schedule] = {}
    for place, own in enumerate(settings.strategy):
        key = f"rollout.strategy.{place}"
        if own.order is not None:
            strategies[own.name] = order = _read_order(own.order, settings, f"{key}.order", source)
            if left_out := model.groups - len(order.groups):
                warnings.append(
                    f"The order {quoted(own.name)} leaves out {left_out} of {model.groups} groups, "
                    "which get no doses unless the minimum needs it."
                )
        elif folder is None:
            fault = "this case has no folder to read a file from"
            raise InputError(fault, source, f"{key}.schedule")
        else:
            doses = _read_schedule(folder / str(own.schedule), own.name, settings, warnings)
            _check_supply(own.name, doses.sum(axis=1), model)
            strategies[own.name] = Schedule(doses)
    return strategies


def _read_order(
    names: tuple[str, ...], settings: RolloutSettings, key: str, source: str | None
) -> GroupOrder:
    labels = ["/".join(pair) for pair in group_names(settings)]
    keys = list(map(header_key, labels))
    groups: list[int] = []
    for name in names:
        if keys.count(header_key(name)) != 1:
            hint = f"{suggestion(name, labels)} Groups are written SENSITIVITY/CONTACT".lstrip()
            fault = f"{quoted(name)} does not name one group. {hint}: {listed(labels)}"
            raise InputError(fault, source, key)
        if (group := keys.index(header_key(name))) in groups:
            raise InputError(f"{quoted(name)} is given twice", source, key)
        groups.append(group)
    if not groups:
        raise InputError(f"expected at least one of {listed(labels)}", source, key)
    return GroupOrder(np.array(groups))


def _read_schedule(path: Path, name: str, settings: RolloutSettings, warnings: list[str]) -> Floats:
    columns = ("strategy", "period", "sensitivity", "contact", "doses")
    table = read_table(path, expect=columns)
    table.reject_unknown(columns)
    names = table.text("strategy") if table.find("strategy") else []
    if len(set(map(fold, names))) > 1:
        table = table.select([fold(found) == fold(name) for found in names])
        if not len(table):
            held = f"it holds the strategies {listed(dict.fromkeys(names))}"
            table.complain(f"{held}, and none is {quoted(name)}; keep only the rows of one")
    periods = table.numbers("period", low=0, high=settings.periods - 1, whole=True)
    sensitivity = _classes(table, "sensitivity", settings.names("sensitivity"))
    contact = _classes(table, "contact", settings.names("contact"))
    given = table.numbers("doses", low=0, high=1e12)
    table.check()
    doses = np.zeros((settings.periods, len(settings.sensitivity), len(settings.contact)))
    cells = np.ravel_multi_index((periods.astype(int), sensitivity, contact), doses.shape)
    for row in np.flatnonzero(earlier_rows(cells)):
        table.complain("this period and group have an earlier row too; keep one", row=int(row))
    table.check()
    warnings.extend(table.warnings)
    doses.ravel()[cells] = given
    return doses.reshape(settings.periods, -1)


def _classes(table: Table, column: str, known: list[str]) -> Ints:
    table.text(column)  # an empty cell is a problem too
    expected = f"expected one of {listed(known)}"
    return table.positions(column, known, lambda name: f"found {quoted(name)}; {expected}")


def _check_supply(name: str, planned: Floats, model: Model) -> None:
    supply, when = model.supply[:, 0], "in"
    if model.carry_over:
        planned, supply, when = planned.cumsum(), supply.cumsum(), "by the end of"
    for period in np.flatnonzero(planned > supply * (1 + 1e-9))[:1]:
        fault = f"the schedule {quoted(name)} gives {planned[period]:,.10g} doses {when} period "
        fault += f"{period}, but " + case_key("rollout.doses_per_period")
        raise ConflictError(fault + f" supplies only {supply[period]:,.10g}")


@dataclass(frozen=True, eq=False)
class RolloutCase:
    """A checked case, as `load` and `from_dict` return it.

    Groups run through the contact classes within each sensitivity class.

    Attributes:
        name: The case's title.
        settings: Its `[rollout]` section, with the defaults filled in.
        study: Its `[study]` section, if it has one.
        warnings: What its user should know of it.
        source: The file that messages name.
        files: The case file, and the schedules that it names.
    """

    name: str
    settings: RolloutSettings
    study: StudySection | None
    model: Model
    own_strategies: dict[str, GroupOrder | Schedule]
    warnings: tuple[str, ...]
    source: str | None = None
    files: frozenset[Path] = frozenset()

    @property
    def groups(self) -> list[tuple[str, str]]:
        """The names of each group's sensitivity class and contact class."""
        return group_names(self.settings)

    def strategy_names(self, wanted: Iterable[str]) -> list[str]:
        """The wanted strategies as the case spells them, each once; `InputError` if unknown."""
        known = {fold(name): name for name in [*RULES, *OPTIMISERS, *self.own_strategies]}
        names = [wanted] if isinstance(wanted, str) else list(wanted)
        for name in names:
            if fold(name) not in known:
                hint = suggestion(name, known.values())
                hint = f"{hint} Expected one of: {', '.join(known.values())}".lstrip()
                raise InputError(f"unknown strategy '{name}'. {hint}")
        return list(dict.fromkeys(known[fold(name)] for name in names))


def load(case: str | Path, overrides: Overrides = ()) -> RolloutCase:
    """Read a rollout case.

    Args:
        case: A case file, a folder that holds `case.toml`, or the name of a bundled example.
        overrides: Changes, as a mapping of dotted keys or as the `KEY=VALUE` strings of `--set`.

    Returns:
        The checked case, for `run` or `study`.

    Raises:
        InputError: The case cannot be found or is faulty.
        ConflictError: Its minimum, or a schedule of its own, needs more than the supply.
    """
    path = locate_case(case)
    loaded = from_dict(read_toml(path), overrides, folder=path.parent, source=path.name)
    return replace(loaded, files=loaded.files | {path})


def from_dict(
    document: Mapping[str, Any],
    overrides: Overrides = (),
    *,
    folder: Path | None = None,
    source: str | None = None,
) -> RolloutCase:
    """Build a rollout case from the keys of a case file.

    Args:
        document: The keys, nested as in the file. It is left unchanged.
        overrides: As for `load`.
        folder: Where the files that it names are. Without one, it may name none.
        source: A file name for messages to give.

    Returns:
        The checked case, for `run` or `study`.

    Raises:
        InputError: A key or a file is faulty.
        ConflictError: Its minimum, or a schedule of its own, needs more than the supply.
    """
    if not isinstance(document, Mapping):
        raise InputError("expected a case, which is a table of keys", source)
    keys: dict[str, Any] = copy.deepcopy(dict(parse_overrides(document)))
    for key, value in parse_overrides(overrides):
        apply_override(keys, key, value)
    _check_outline(keys, source)
    try:
        parsed = RolloutKeys.model_validate(keys)
    except ValidationError as error:
        raise explain(error, RolloutKeys, source) from None
    settings = parsed.rollout
    if problems := [Problem(fault, source, key) for key, fault in faults(settings)]:
        raise InputError(problems)

    model = build_model(settings)
    if not model.people.any():
        raise InputError("the case has nobody in it", source, "rollout.susceptible")
    check_minimum(model)
    warnings = []
    if fault := _PAPER_FORMS.get(settings.equations):
        warnings.append(
            f'The "{settings.equations}" equations {fault}. They exist to reproduce Hou and '
            'Bidkhori (2024); plan with equations = "conserving".'
        )
    strategies = _read_strategies(settings, model, folder, source, warnings)
    files = frozenset(folder / str(s.schedule) for s in settings.strategy if folder and s.schedule)
    case = RolloutCase(
        parsed.name, settings, parsed.study, model, strategies, tuple(warnings), source, files
    )
    case.strategy_names(settings.strategies)
    return case


def _check_outline(keys: dict[str, Any], source: str | None) -> None:
    """Refuse a planner's case, or too many groups, before reading any further."""
    section = keys.get("rollout")
    if section is None and "households" in keys:
        fault: str = "this case has no rollout" + either("; it is one for `vaxplan plan`")
        raise InputError(fault, source)
    if isinstance(section, dict):
        given = [section.get(kind) for kind in ("sensitivity", "contact")]
        first, second = (len(classes) if isinstance(classes, list) else 1 for classes in given)
        if max(first, 1) * max(second, 1) > MAX_ROLLOUT_GROUPS:
            keys_at_fault = notice("`rollout.sensitivity` and `rollout.contact`: ")
            fault = f"{first:,} x {second:,} classes pass the limit of {MAX_ROLLOUT_GROUPS:,}"
            raise InputError(keys_at_fault + f"{fault} groups", source)


def build_model(settings: RolloutSettings, **varied: Floats) -> Model:
    """The arrays of a case. `varied` replaces a setting with an array (classes or 1, runs)."""

    def by_group(kind: str, key: str) -> Floats:
        values = varied.get(key, np.array([[getattr(c, key)] for c in getattr(settings, kind)]))
        if key == "share":
            values = varied.get(f"{kind}_share", values)
            values = values / values.sum(axis=0)
        if kind == "sensitivity":
            return np.repeat(values, len(settings.contact), axis=0)
        return np.tile(values, (len(settings.sensitivity), 1))

    def column(key: str) -> Floats:
        return varied.get(key, np.reshape(getattr(settings, key), (-1, 1)))

    def by_period(values: Floats) -> Floats:
        return np.broadcast_to(values, (settings.periods, values.shape[1]))

    shares = by_group("sensitivity", "share") * by_group("contact", "share")
    counts = {key: column(key) for key in START_KEYS}
    counts = {key: c if len(c) == len(shares) else c * shares for key, c in counts.items()}
    if "exposed_share" in varied:
        counts["exposed"] = varied["exposed_share"] * counts["susceptible"]
    s, e, i, r, cured, protected = np.broadcast_arrays(*counts.values())
    people = s + e + i + r + cured + protected
    supply = column("doses_per_period")
    if "doses_share" in varied:
        supply = varied["doses_share"] * people.sum(axis=0)
    none = np.zeros(s.shape)
    return Model(
        start=State(s, e, i, r, cured, none, protected, none + 1, none[:1]),
        onset=by_group("sensitivity", "onset"),
        recovery=by_group("sensitivity", "recovery"),
        cure=by_group("sensitivity", "cure"),
        death=by_group("sensitivity", "death"),
        contacts=by_group("contact", "contacts"),
        infection_probability=by_period(column("infection_probability")),
        supply=by_period(supply),
        minimum=by_period(column("min_doses_per_period")),
        efficacy=column("efficacy")[0],
        people=people,
        equations=settings.equations,
        mixing=settings.mixing,
        repeat_doses=settings.repeat_doses,
        carry_over=settings.carry_over,
    )


def check_minimum(model: Model) -> None:
    """The minimum must fit each period's own supply, as any strategy may have used up the stock."""
    if not model.minimum.any():
        return
    short = model.minimum - model.supply
    if short.max() > 1e-9 * model.minimum.max():
        period, run = np.unravel_index(short.argmax(), short.shape)
        fault = notice(
            "`rollout.min_doses_per_period` asks for {minimum:,.10g} doses in period {period}, "
            "which is {short:,.10g} more than `rollout.doses_per_period` supplies",
            minimum=model.minimum[period, 0],
            period=period,
            short=short[period, run],
        )
        raise ConflictError(fault + "; lower the one or raise the other")
