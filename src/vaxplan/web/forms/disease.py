"""The form's fields for the disease, and what typing in them changes in a case's scenarios."""

import contextlib
from collections.abc import Iterator

from vaxplan.case.schema.columns import OVER_TIME
from vaxplan.case.schema.labels import name_of
from vaxplan.case.schema.settings import PARAMETERS, UNCERTAIN
from vaxplan.case.schema.wording import label_of
from vaxplan.tables.names import fold
from vaxplan.web.forms.fields import STARTING_DISEASE, Change, Entries, Field, Kind, shown
from vaxplan.web.forms.outline import AS_IN_CASE, Outline, kind_of

_RT_KINDS = {"rt": "Rt: with today's immunity", "r0": "R0: with nobody immune"}


_BY_AGE = "susceptibility", "infectivity", "severity", "admission", "years_lost", "immune"
_PER_THOUSAND = "severity", "admission"  # typed for each 1,000 infections
_EVERY_AGE = "severity", "admission", "years_lost"  # they need a figure for every age, or for none
_SINGLE = {
    "severity_reduction": "The share of deaths and admissions averted in those infected despite "
    "a new course.",
    "immune:vaccinated": "The share of those with a past course who are wholly immune today.",
    "efficacy_half_life": "Days until half have lost a course's protection. Empty means never.",
    "immunity_half_life": "The same for immunity from infection.",
    "variant_share": "Of today's infections.",
    "variant_advantage": "How much more it transmits.",
}


def disease_fields(outline: Outline) -> Iterator[Field]:
    yield from _ranges(outline)
    if outline.case and len(criteria := outline.case.criteria) > 1:
        options = tuple(zip(criteria, criteria, strict=True))
        yield outline.field(
            "criterion", kind="choice", value=outline.case.criterion, options=options
        )
    for name, columns in _cells(outline).items():
        yield _single(outline, name, columns)


def _single(outline: Outline, name: str, columns: tuple[str, ...]) -> Field:
    """The field for one figure. While it is empty, it shows what the case has in its place."""
    parameter, _, whose = name.partition(":")
    row, per = PARAMETERS[f"uncertainty.{parameter}"], 1000 if parameter in _PER_THOUSAND else 1
    kind: Kind = "number" if per > 1 else kind_of(row)
    setting = next((s for s in map(outline.column, columns) if s.block is not None), None)
    everyone, value = outline.column(parameter), _figure(setting and setting.given, parameter)
    blank = shown(row.default, kind)
    if (usual := _figure(everyone.given, parameter)) is not None and (value or not setting):
        blank = shown(usual * per, kind)
    elif value is None and (setting or everyone.block is not None):
        ends = [_figure(end, parameter) for end in (setting or everyone).ends or ()]
        scale = 100 if kind == "percent" else per
        blank = "–".join(f"{end * scale:.3g}" for end in ends if end is not None) or AS_IN_CASE
    label = f"{label_of(parameter)}, ages {whose}" if name not in _SINGLE else label_of(name)
    label = str(label).replace("per infection", f"per {per:,} infections")
    text = shown(value and value * per, kind)
    return Field(name, label, kind, text, _SINGLE.get(name, ""), placeholder=blank)


def disease_changes(entries: Entries, outline: Outline) -> Iterator[Change]:
    yield from _changed_ranges(entries, outline)
    cells, spare = _cells(outline), len(outline.settings["uncertainty"])
    blocks = {name_of(column): index for index, column in outline.columns}
    for name, columns in cells.items():
        parameter = name_of(name)
        given = [s for s in map(outline.column, columns) if s.block is not None]
        ages = [each for each in cells if name_of(each) == parameter]
        begun = parameter in _EVERY_AGE and entries.changed(*ages) and any(map(entries.text, ages))
        if begun and not (entries.text(name) or entries.form[name].placeholder):
            entries.refuse(name, "fill this in, or empty the whole column")
        if not entries.changed(name):
            continue
        value = _typed(entries, name)
        for setting in given:
            yield name, f"uncertainty.{setting.block}.{setting.column}", None
        if value is not None:
            block = given[0].block if given else blocks.get(parameter, spare)
            yield name, f"uncertainty.{block}.{columns[0]}", value


def _cells(outline: Outline) -> dict[str, tuple[str, ...]]:
    """Each field's columns, the one to write first. None that a finer column would overrule."""
    cells: dict[str, tuple[str, ...]] = {}
    ages = set(map(fold, outline.age_groups))
    for name in (*_BY_AGE, "severity_reduction", *OVER_TIME):
        given = [column for _, column in outline.columns if name_of(column) == name]
        labels = {fold(label) for column in given for label in column.split(":")[1:]}
        if name == "immune" and outline.has_registry:
            for group in outline.age_groups:
                cells[f"{name}:{group}"] = f"{name}:{group}:unvaccinated", f"{name}:{group}"
            if not any(":vaccinated" in c and c.count(":") > 1 for c in given):
                cells["immune:vaccinated"] = ("immune:vaccinated",)
        elif name in _BY_AGE and labels <= ages:
            cells |= {f"{name}:{group}": (f"{name}:{group}",) for group in outline.age_groups}
        elif not labels:
            cells[name] = (name,)
    return cells


def _figure(given: object, name: str) -> float | None:
    with contextlib.suppress(ValueError):
        return UNCERTAIN[name].read(given)
    return None


def _typed(entries: Entries, name: str) -> object:
    value = entries.value(name)
    if isinstance(value, str) and name == "variant_advantage":  # which may pass 100%
        return float(value.removesuffix("%")) / 100
    if name_of(name) not in _PER_THOUSAND or not isinstance(value, int | float):
        return value
    if not 0 <= value <= 1000:
        entries.refuse(name, f"expected a number from 0 to 1,000, not {value:g}")
    return float(f"{value / 1000:.15g}")


def _ranges(outline: Outline) -> Iterator[Field]:
    for name, starting in STARTING_DISEASE.items():
        row, setting = PARAMETERS[f"uncertainty.{name}"], outline.parameter(name)
        if name_of(setting.column) == "r0":
            row = PARAMETERS["uncertainty.r0"]
        kind, help = kind_of(row), row.help.partition(" A case")[0]
        given = setting.given if isinstance(setting.given, dict) else starting
        if name == "rt" and outline.get("rt_means") == "household":
            help = "In this case, how many households one household infects."
        if setting.block is not None:
            uniform = given.get("distribution") == "uniform"
            help += " Any value in the range is as likely." if uniform else " Give a 95% range."
        for end, value in zip(("low", "high"), setting.ends or (None, None), strict=True):
            yield Field(
                f"{name}.{end}",
                f"{label_of(row.key)}, {end}",
                kind,
                shown(_figure(value, name), kind),
                help,
                setting.note,
                placeholder=AS_IN_CASE if setting.note else "",
                locked=setting.block is None,
            )
        if name == "rt" and setting.block is not None:
            help = "With R0, the immunity that you give brings it down to today's Rt."
            options = tuple(_RT_KINDS.items())
            yield Field("rt.kind", "That range is", "choice", row.name, help, options=options)


def _changed_ranges(entries: Entries, outline: Outline) -> Iterator[Change]:
    for name, starting in STARTING_DISEASE.items():
        ends = f"{name}.low", f"{name}.high"
        if entries.changed(*ends, f"{name}.kind"):
            low, high = (entries.value(end, required=True) for end in ends)
            if isinstance(low, int | float) and isinstance(high, int | float) and low > high:
                entries.refuse(ends[0], "the low end is above the high end")
            setting = outline.parameter(name)
            shape = setting.given if isinstance(setting.given, dict) else starting
            span = {"interval": [low, high]} if "interval" in shape else {"low": low, "high": high}
            column = entries.text("rt.kind") if name == "rt" else name
            yield ends[0], f"uncertainty.{setting.block}.{column}", shape | span
