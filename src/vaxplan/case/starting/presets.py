"""Published starting values for a disease: how they go into a case, and which are still in it."""

import copy
import tomllib
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from vaxplan.case.schema.columns import SPREAD
from vaxplan.case.schema.labels import key_of, name_of
from vaxplan.case.schema.settings import DISEASES, PARAMETERS, UNCERTAIN
from vaxplan.case.uncertainty.blocks import NUMBER, cells_of
from vaxplan.case.uncertainty.builder import Uncertainty
from vaxplan.case.uncertainty.values import read_distribution
from vaxplan.errors import InputError
from vaxplan.notices import case_key, either
from vaxplan.phrases import joined, significant
from vaxplan.sources.bands import OLDEST, Band, parse_bands
from vaxplan.tables.names import fold, suggestion

_FOLDER = Path(__file__).parent / "diseases"
_YEARS = np.arange(OLDEST + 1)
# Assumed, to average over a group's ages: as many people of each age to 60, then fewer until 95.
PEOPLE_BY_YEAR = np.clip((95 - _YEARS) / 35, 1e-6, 1)
_ROWS = 5
TWO_DOSES = ("second_dose_weeks", "first_dose_efficacy")


@dataclass(frozen=True)
class PresetFigure:
    """One parameter of a preset. With `ages`, each number is a list with one for each band."""

    key: str  # a column of [[uncertainty]], or any other key in full
    about: str
    source: str | None = None  # None where the figure is assumed
    ages: Sequence[int] = ()  # where each band starts
    value: Any = ()  # a number, a list of them by band, or a table of keys
    times: float = 1  # the range runs from the value over this to the value times this
    low: float | Sequence[float] = ()  # with `high`, in place of `value`
    high: float | Sequence[float] = ()
    distribution: str = ""  # or "together": equally likely rows, in which all ages move as one

    @property
    def section(self) -> str:
        return "uncertainty" if self.key in UNCERTAIN else self.key.rpartition(".")[0]

    @property
    def name(self) -> str:
        return self.key.rpartition(".")[2]

    def entries(self, groups: Sequence[Band]) -> dict[str, Any]:
        """Its keys within its section, and their values as a case file has them."""
        if isinstance(self.value, dict):
            return {self.name: dict(self.value)}
        if not self.ages:
            return {self.name: self._value(None)}
        if self.section == "mixing":
            return {self.name: [self._value(group) for group in groups]}
        by_age = {f"{self.name}:{group.label}": self._value(group) for group in groups}
        idle = PARAMETERS[self.key].default if self.section == "vaccine" else None
        return {key: value for key, value in by_age.items() if value != idle}

    def _value(self, group: Band | None) -> float | list[float] | dict[str, Any]:
        def mean(given: float | Sequence[float], scale: float) -> float:
            numbers = np.atleast_1d(given) * scale
            if group is None:
                return significant(float(numbers[0]))
            years = _YEARS[group.low : group.high + 1]
            bands = np.searchsorted(self.ages, years, side="right") - 1
            return significant(float(np.average(numbers[bands], weights=PEOPLE_BY_YEAR[years])))

        low = mean(self.low or self.value, 1 / self.times)
        high = mean(self.high or self.value, self.times)
        if low == high:
            return int(low) if low.is_integer() else low
        if self.distribution == "together":
            return [significant(float(step)) for step in np.linspace(low, high, _ROWS)]
        if self.distribution == "uniform":
            return {"distribution": "uniform", "low": low, "high": high}
        return {"distribution": self.distribution, "interval": [low, high]}


@dataclass(frozen=True)
class Preset:
    """A disease's published starting values, each with its source."""

    name: str
    title: str
    scope: str  # what its figures do and do not describe
    age_groups: tuple[str, ...]  # those that a new case gets
    figures: tuple[PresetFigure, ...]


@cache
def find_preset(name: str) -> Preset:
    """The preset of this name, in any letter case. Raises InputError if there is none."""
    spelt = {fold(known).replace("-", ""): known for known in DISEASES} | {"flu": "influenza"}
    if (found := spelt.get(fold(name).replace("-", ""))) is None:
        hint = f"{suggestion(name, DISEASES)} Presets: {', '.join(DISEASES)}"
        raise InputError(f"there is no preset for the disease '{name}'. {hint.lstrip()}")
    own, shared = (
        tomllib.loads((_FOLDER / f"{stem}.toml").read_text("utf-8"))
        for stem in (found, "every-disease")
    )
    figures = tuple(PresetFigure(**figure) for figure in own["figures"] + shared["figures"])
    return Preset(found, DISEASES[found], own["scope"], tuple(own["age_groups"]), figures)


def preset_bands(labels: Sequence[object]) -> list[Band]:
    """The ages of each group. Raises InputError for a label that does not give them."""
    age_groups = list(map(str, labels))
    bands = parse_bands(age_groups) if len(age_groups) > 1 else [Band(0, OLDEST, *age_groups)]
    if others := [label for label, band in zip(age_groups, bands, strict=True) if not band]:
        said = "a preset gives values by age, so it needs groups such as 0-17 and 65+"
        raise InputError(f"{said}; not '{others[0]}'", key="age_groups")
    return [band for band in bands if band]


def apply_preset(
    document: Mapping[str, Any], disease: str, keep: Collection[str] = ()
) -> dict[str, Any]:
    """A copy of a case's keys, with a preset's values in place of its disease parameters.

    Blocks that name a table, a series or communities stay, as does a contact matrix. All other
    uncertainty blocks go. Durations are set only where the case has a `[campaign]`. `keep` names
    the parameters that the case's tables give, which are then left out.

    Raises InputError for an unknown disease, or an age group that is not a range of ages.
    """
    preset, case = find_preset(disease), copy.deepcopy(dict(document))
    labels = [str(label) for label in case.get("age_groups") or preset.age_groups]
    groups = preset_bands(labels)
    blocks = [block for block in case.get("uncertainty", ()) if _is_local(block)]
    given = {*keep, *(name_of(column) for block in blocks for column in block)} & UNCERTAIN.keys()
    if given.intersection(SPREAD):
        given.update(SPREAD)
    for name in TWO_DOSES:
        case.get("campaign", {}).pop(name, None)
    _remove_earlier_preset(case)
    for figure in preset.figures:
        if figure.section == "uncertainty":
            if figure.name not in given:
                blocks.append(figure.entries(groups))
        elif figure.section != "campaign" or "campaign" in case:
            section = case.setdefault(figure.section, {}) if figure.section else case
            if "matrix" not in section:
                section.update(figure.entries(groups))
    origin = {"disease": preset.name, "age_groups": list(labels)}
    return case | {"age_groups": labels, "uncertainty": blocks, "preset": origin}


def _remove_earlier_preset(case: dict[str, Any]) -> None:
    """One disease's season or floors must not stay on under another."""
    if not (origin := case.get("preset")):
        return
    groups = preset_bands(origin.get("age_groups") or case["age_groups"])
    for figure in find_preset(origin["disease"]).figures:
        if figure.section in ("campaign", "vaccine") and (section := case.get(figure.section)):
            for key, value in figure.entries(groups).items():
                if section.get(key) == value:
                    del section[key]


def _is_local(block: Mapping[str, Any]) -> bool:
    series = any(isinstance(cell, dict) and "series" in cell for cell in cells_of(block))
    return series or "table" in block or "community" in block


@dataclass(frozen=True)
class PresetValue:
    """A value of a case that is still its preset's, with its source."""

    key: str  # as the case spells it
    value: Any
    source: str | None  # None where it is assumed


@dataclass(frozen=True)
class PresetUse:
    """The values of a case that nobody has changed since its preset wrote them.

    They are compared and not marked, so an edit, an override and a saved copy all come out right.
    """

    preset: Preset
    values: tuple[PresetValue, ...]
    names: tuple[str, ...]  # a parameter stands for its keys, if all of them are unchanged
    other_ages: tuple[str, ...]  # parameters whose values by age were written for other groups

    def to_dict(self) -> dict[str, Any]:
        return {"disease": self.preset.name, "unchanged": [asdict(each) for each in self.values]}

    @property
    def warnings(self) -> Iterator[str]:
        name = self.preset.name
        if self.values:
            said = f"Still as the {name} preset wrote them: " + _keys(self.names) + "."
            if assumed := [key for key, source in self._sources().items() if source is None]:
                said += " Assumed, with no source: " + _keys(assumed) + "."
            yield said + f" {self.preset.scope}"
        if self.other_ages:
            said = _keys(self.other_ages) + " were worked out for other age groups."
            advice = either(
                f" For yours, take them from vaxplan new DIR --disease {name} --age-groups.",
                " Choose the disease again.",
            )
            yield "The preset's " + said + advice

    @property
    def notes(self) -> Iterator[str]:
        for name, source in self._sources().items():
            cited = source or "assumed, with no source."
            yield f"From the {self.preset.name} preset, " + case_key(name) + f": {cited}"

    def _sources(self) -> dict[str, str | None]:
        return {name_of(each.key): each.source for each in self.values}


def _keys(names: Sequence[str]) -> str:
    return joined(list(map(case_key, names)))


def preset_use(uncertainty: Uncertainty, document: Mapping[str, Any]) -> PresetUse | None:
    """None for a case with no `[preset]`. Raises InputError if its groups are not ages."""
    settings = uncertainty.settings
    if settings.preset is None:
        return None
    preset = find_preset(settings.preset.disease)
    groups = preset_bands(settings.preset.age_groups or settings.age_groups)
    renamed = {fold(label) for label in settings.age_groups} - {fold(g.label) for g in groups}
    values: list[PresetValue] = []
    names: list[str] = []
    other_ages = []
    for figure in preset.figures:
        written = figure.entries(groups)
        if figure.section == "uncertainty":
            found = dict(_columns(uncertainty, figure, written, renamed))
        else:
            section = document.get(figure.section, {}) if figure.section else document
            found = {
                figure.key + key.removeprefix(figure.name): value
                for key, value in written.items()
                if section.get(key) == value
            }
        in_order = [key for key in written | found if key in found]  # saving reorders a block
        kept = {key: found[key] for key in in_order if found[key] is not None}
        values += [PresetValue(key, value, figure.source) for key, value in kept.items()]
        names += [figure.key] if kept and len(kept) == len(found) >= len(written) else kept
        if renamed and kept and figure.ages:
            other_ages.append(figure.key)
    return PresetUse(preset, tuple(values), tuple(names), tuple(other_ages))


def _columns(
    uncertainty: Uncertainty, figure: PresetFigure, written: dict[str, Any], renamed: set[str]
) -> Iterator[tuple[str, Any]]:
    """Each column in use of a parameter, with the preset's value if it has that, or else None."""
    for place, column in uncertainty.columns.items():
        if name_of(column) != figure.name:
            continue
        # A value that was carried over to an age group of another name is still the preset's.
        moved = renamed.intersection(key_of(column).split(":")[1:])
        candidates = [v for key, v in written.items() if moved or key_of(key) == key_of(column)]
        own = None if place in uncertainty.fixed else _cells(uncertainty, place)
        yield column, next((v for v in candidates if _read(v, figure.name) == own), None)


def _read(value: Any, name: str) -> tuple[object, ...]:
    """As `_cells` would give it."""
    if isinstance(value, dict):
        return (read_distribution(value, UNCERTAIN[name]),)
    return tuple(dict.fromkeys(value)) if isinstance(value, list) else (value,)


def _cells(uncertainty: Uncertainty, place: tuple[int, int]) -> tuple[object, ...]:
    """The distinct numbers and distributions in a column's rows."""
    block, column = uncertainty.blocks[place[0]], place[1]
    found: list[object] = []
    for rows in block.rows.values():
        found += rows.values[rows.source[:, column] == NUMBER, column].tolist()
    return tuple(dict.fromkeys([*found, *block.distributions(column).values()]))
