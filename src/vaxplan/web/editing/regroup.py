"""Carrying every setting that names an age group over to new age groups."""

import contextlib
from collections.abc import Mapping, Sequence
from typing import Any

from vaxplan.case.schema.labels import name_of
from vaxplan.case.schema.parameter import RATE
from vaxplan.case.schema.settings import PARAMETERS
from vaxplan.case.schema.wording import label_of
from vaxplan.case.starting.presets import preset_bands
from vaxplan.errors import InputError
from vaxplan.phrases import joined, significant
from vaxplan.sources.bands import parse_band
from vaxplan.tables.names import fold
from vaxplan.tables.settings import value_at
from vaxplan.web.editing.draft import Draft, preset_of

_LIFESPAN = 85  # where an open group is taken to end, in weighing it
Overlaps = dict[str, dict[str, int]]  # for each new group, its years in each old one


def regroup(draft: Draft, groups: Sequence[str]) -> None:
    """Give the case these age groups. A new group takes the settings of the old one that held it.

    Where it spans old groups that differ, figures of the disease are averaged, with a notice.
    Raises ValueError where a limit or an order differs, since no average would keep its meaning.
    """
    document, published = draft.document, _take_published(draft, groups)
    old = [str(group) for group in document.get("age_groups", ())]
    overlaps = {new: {o: n for o in old if (n := _years_in_both(new, o))} for new in groups}
    averaged: list[str] = []
    if "vaccine" in document:
        document["vaccine"] = _carried(document["vaccine"], "vaccine", old, overlaps, None)
    draft.blocks[:] = [_carried(b, "uncertainty", old, overlaps, averaged) for b in draft.blocks]
    for key in ("contacts", "own_age"):
        if contacts := value_at(document, ("mixing", key)):
            by_age = {f"contacts:{group}": each for group, each in zip(old, contacts, strict=False)}
            carried = _carried(by_age, "mixing", old, overlaps, averaged)
            document["mixing"][key] = list(carried.values())
    for section in ("vaccine", "campaign"):
        if isinstance(order := value_at(document, (section, "priority")), list):
            tiers = [tier if isinstance(tier, list) else [tier] for tier in order]
            document[section]["priority"] = _listed(tiers, old, overlaps, "the order")
    for group in value_at(document, ("campaign", "groups")) or ():
        if ages := group.get("ages"):
            tiers = [ages if isinstance(ages, list) else [ages]]
            [group["ages"]] = _listed(tiers, old, overlaps, f"the group “{group['name']}”")
    document["age_groups"] = list(groups)
    for section, entries in published:
        if section == "uncertainty":
            draft.blocks.append(entries)
        else:
            document.setdefault(section, {}).update(entries)
    if averaged:
        names = joined([f"“{name}”" for name in dict.fromkeys(averaged)])
        draft.notices.append(f"{names}: averaged over the years of each new age group. Check them.")


def _take_published(draft: Draft, groups: Sequence[str]) -> list[tuple[str, dict[str, Any]]]:
    """Remove a preset's unchanged figures by age. Gives them for the new groups, by section."""
    document, fresh = draft.document, []
    if preset := preset_of(document):
        with contextlib.suppress(InputError):  # groups that are not ages, which regrouping refuses
            old, new = preset_bands(document["age_groups"]), preset_bands(groups)
            for figure in (each for each in preset.figures if each.ages):
                entries = figure.entries(old)
                for place in (*draft.blocks, document.get(figure.section, {})):
                    if type(place) is dict and all(place.get(k) == v for k, v in entries.items()):
                        fresh.append((figure.section, figure.entries(new)))
                        for key in entries:
                            del place[key]
        document["preset"]["age_groups"] = list(groups)
    return fresh


def _years_in_both(first: str, second: str) -> int:
    one, other = parse_band(first), parse_band(second)
    if not (one and other):
        return int(fold(first) == fold(second))
    low, high = max(one.low, other.low), min(one.high, other.high)
    return max(1, min(high, _LIFESPAN) - low + 1) if low <= high else 0


def _carried(
    values: Mapping[str, Any],
    section: str,
    old: Sequence[str],
    overlaps: Overlaps,
    averaged: list[str] | None,
) -> dict[str, Any]:
    """The keys of one section or block. With no `averaged`, nothing may be averaged."""
    spelt = {fold(group): group for group in old}
    carried: dict[str, Any] = {}
    by_age: dict[str, dict[str, Any]] = {}
    for key, value in values.items():
        name, *labels = key.split(":")
        if age := next((spelt[fold(label)] for label in labels if fold(label) in spelt), None):
            stem = ":".join([name, *(label for label in labels if fold(label) not in spelt)])
            by_age.setdefault(stem, {})[age] = value
        else:
            carried[key] = value
    for stem, own in by_age.items():
        row = PARAMETERS.get(f"{section}.{name_of(stem)}")
        usual = carried.get(stem, carried.get(name_of(stem), row and row.default))
        label = label_of(f"{section}.{stem}") or stem
        if lost := [age for age in own if not any(age in years for years in overlaps.values())]:
            raise ValueError(f"no new group holds ages {lost[0]}, which have their own “{label}”")
        for new, years in overlaps.items():
            parts = [own.get(age, usual) for age in years]
            if not own.keys() & years.keys():
                continue
            if all(part == parts[0] for part in parts):
                carried[f"{stem}:{new}"] = parts[0]
            elif averaged is not None and (mean := _mean(parts, [*years.values()])) is not None:
                carried[f"{stem}:{new}"] = mean
                averaged.append(label)
            else:
                raise ValueError(_mixed(new, years, f"“{label}”"))
    return carried


def _mean(parts: Sequence[Any], weights: Sequence[int]) -> float | list[Any] | None:
    """Of numbers, or row by row of lists. None if one is a distribution."""
    if rows := max((len(part) for part in parts if isinstance(part, list)), default=0):
        lists = [part if isinstance(part, list) else [part] * rows for part in parts]
        means = [_mean(row, weights) for row in zip(*lists, strict=False)]
        return None if None in means else means
    try:
        total = sum(RATE.read(part) * weight for part, weight in zip(parts, weights, strict=True))
    except ValueError:
        return None
    return significant(total / sum(weights))


def _listed(
    tiers: list[list[Any]], old: Sequence[str], overlaps: Overlaps, what: str
) -> list[list[str]]:
    """Tiers of names such as `65+` and `high risk/65+`, in the new age groups."""
    spelt, carried = {fold(group): group for group in old}, []
    for tier in tiers:
        ages: dict[str, set[str]] = {}
        names = []
        for name in map(str, tier):
            parts = name.split("/")
            if age := next((spelt[fold(part)] for part in parts if fold(part) in spelt), None):
                group = "".join(f"{part}/" for part in parts if fold(part) not in spelt)
                ages.setdefault(group, set()).add(age)
            else:
                names.append(name)
        for group, listed in ages.items():
            for new, years in overlaps.items():
                if listed & years.keys() and years.keys() - listed:
                    raise ValueError(_mixed(new, years, f"their place in {what}"))
                names += [group + new] * bool(listed & years.keys())
        carried.append(names)
    return carried


def _mixed(new: str, years: Mapping[str, int], what: str) -> str:
    advice = "Keep them apart, or first make them the same"
    return f"{new} would mix ages {joined(list(years))}, which differ in {what}. {advice}"
