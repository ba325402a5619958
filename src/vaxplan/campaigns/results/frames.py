"""A campaign's tables, from its arrays."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from vaxplan.arrays import Floats, Ints
from vaxplan.campaigns.results.timeline import Ranged, Strategy, limit_by_week
from vaxplan.campaigns.setting import CampaignSetting
from vaxplan.campaigns.simulation.epidemic import Epidemic
from vaxplan.case.history import weeks_from
from vaxplan.sources.doses import FIRST, SECOND, SINGLE

_IMMUNE_ROWS = 10
_DUST = 1e-9  # of a person


def _when(setting: CampaignSetting, week: Ints) -> dict[str, Any]:
    dates = setting.dates[0] + 7 * np.arange(week.max(initial=0) + 1)
    return {"week": week + 1, "date": _labels(dates.astype(str).tolist(), week)}


def _labels(names: Sequence[str], at: Ints) -> Any:
    return np.array(names, object)[at]


def _ranged(name: str, figures: Sequence[Ranged]) -> dict[str, Floats]:
    columns = np.array(figures).reshape(-1, 3).T
    return dict(zip([name, f"{name}_low", f"{name}_high"], columns, strict=True))


def schedule_frame(setting: CampaignSetting, strategies: Sequence[Strategy]) -> pd.DataFrame:
    cells, parts = setting.inputs.cells, []
    for each in strategies:
        at = week, brand, place, cell = np.nonzero(
            each.schedule.first + each.schedule.second > _DUST
        )
        age, group = np.divmod(cell, len(cells.groups))
        columns = {
            "strategy": np.full(len(week), each.name, object),
            **_when(setting, week),
            "community": _labels(setting.inputs.ids, place),
            "age_group": _labels(cells.age_groups, age),
            "group": _labels(cells.groups, group),
            "first_doses": each.schedule.first[at],
            "second_doses": each.schedule.second[at],
            "brand": _labels(setting.inputs.brands.names, brand),
        }
        parts.append(pd.DataFrame(columns))
    return pd.concat(parts, ignore_index=True)


def orders_frame(setting: CampaignSetting, shipments: Ints) -> pd.DataFrame:
    by_place = shipments.swapaxes(1, 2)
    week, place, brand = np.indices(by_place.shape).reshape(3, -1)
    columns = {**_when(setting, week), "community": _labels(setting.inputs.ids, place)}
    columns |= {"doses": by_place.ravel(), "brand": _labels(setting.inputs.brands.names, brand)}
    return pd.DataFrame(columns)


def calendar_frame(strategies: Sequence[Strategy]) -> pd.DataFrame:
    columns = ["strategy", "tier", "who", "opens", "served", "willing", "first_doses"]
    return pd.DataFrame([row for each in strategies for row in each.calendar], columns=columns)


def trajectory_frame(setting: CampaignSetting, strategies: Sequence[Strategy]) -> pd.DataFrame:
    parts, weeks = [], setting.inputs.settings.weeks
    for each in strategies:
        columns = {"strategy": each.name, **_when(setting, np.arange(weeks))}
        columns["doses"] = each.schedule.used.sum(axis=(1, 2))
        for name, weekly in each.tally.by_week.items():
            for key, values in {name: weekly, f"{name}_so_far": weekly.cumsum(axis=0)}.items():
                columns |= _ranged(key, [Ranged.of(row, each.tally.probability) for row in values])
        for key, values in each.tally.dated.items():
            planned = values[:weeks]
            columns |= _ranged(key, [Ranged.of(row, each.tally.probability) for row in planned])
        parts.append(pd.DataFrame(columns))
    return pd.concat(parts, ignore_index=True)


def outcomes_frame(
    strategies: Sequence[Strategy], chosen: Strategy, more: Iterable[dict[str, float | None]]
) -> pd.DataFrame:
    columns: dict[str, Any] = {
        "strategy": [each.name for each in strategies],
        "doses": [each.doses for each in strategies],
    }
    for name in chosen.outcomes:
        columns |= _ranged(name, [each.outcomes[name] for each in strategies])
        followed = [each.with_follow_up[name] for each in strategies]
        columns |= _ranged(f"{name}_with_follow_up", followed)
        columns |= _ranged(f"{name}_averted", [chosen.averted(each)[name] for each in strategies])
    known = pd.DataFrame(list(more), dtype=float).dropna(axis="columns", how="all")
    return pd.DataFrame(columns).join(known)


def stock_frame(setting: CampaignSetting, chosen: Strategy) -> pd.DataFrame:
    schedule, shipping = chosen.schedule, chosen.scored.shipping
    delivered, reserved = (own.sum(axis=2).T for own in setting.to_come)
    first, second = (own.sum(axis=(2, 3)) for own in (schedule.first, schedule.second))
    used = schedule.used.sum(axis=2)
    left = setting.books.opening + (delivered - reserved - used - shipping.expired).cumsum(axis=0)
    week, brand = np.indices(used.shape).reshape(2, -1)
    columns = {
        "delivered": delivered,
        "first_doses": first,
        "second_doses": second,
        "used": used,
        "shipped": shipping.doses.sum(axis=2),
        "stock": left.round(6).clip(0),
        "limit": limit_by_week(chosen),
        "brand": _labels(setting.inputs.brands.names, brand),
        "wasted": (used - first - second).round(6) + 0,
        "expired": shipping.expired.round(6),
        "reserved": reserved,
    }
    return pd.DataFrame(_when(setting, week) | {key: own.ravel() for key, own in columns.items()})


def books_frame(setting: CampaignSetting) -> pd.DataFrame:
    books = setting.books
    row, brand = np.indices(books.entries["stock"].shape).reshape(2, -1)
    labels = {
        "date": books.days.astype(str)[row],
        "brand": _labels(setting.inputs.brands.names, brand),
    }
    return pd.DataFrame(
        labels | {name: own.ravel().round(6) + 0 for name, own in books.entries.items()}
    )


def communities_frame(
    setting: CampaignSetting, chosen: Strategy, baseline: Strategy, shipments: Ints
) -> pd.DataFrame:
    population, schedule = setting.inputs.people.sum(axis=(1, 2)), chosen.schedule
    first, second = (own.sum(axis=(1, 3)) for own in (schedule.first, schedule.second))
    columns = {
        "community": setting.inputs.ids,
        "name": [community.name for community in setting.case.communities],
        "population": population,
        "order": shipments[0],
        "first_doses_this_week": first[0],
        "second_doses_this_week": second[0],
        "doses": schedule.used.sum(axis=(0, 1)),
        "first_doses": first.sum(axis=0),
        "second_doses": second.sum(axis=0),
        "coverage": (first.sum(axis=0) + setting.history.begun.sum(axis=1)) / population,
    }
    for name, own in chosen.tally.by_place.items():
        columns[name], columns[f"{name}_with_follow_up"] = own.sum(axis=1)
        columns[f"{name}_averted"] = (baseline.tally.by_place[name] - own)[1].sum(axis=0)
    if not np.isnan(beds := setting.inputs.beds).all():
        chance = np.where(np.isnan(beds), np.nan, chosen.tally.over_own_beds)
        columns |= {"beds": beds, "chance_over_beds": chance}
    return pd.DataFrame(columns)


def immunity_frame(setting: CampaignSetting, immune: Floats) -> pd.DataFrame:
    week, place = np.indices(immune[:, 0].shape).reshape(2, -1)
    columns = {**_when(setting, week), "community": _labels(setting.inputs.ids, place)}
    for at, age in enumerate(setting.case.age_groups):
        columns[f"immune:{age}"] = immune[:, at].ravel()
    return pd.DataFrame(columns)


def immune_rows(setting: CampaignSetting, epidemic: Epidemic, immune: Floats) -> pd.DataFrame:
    """The mean of `immune` in each tenth of the probability, from the least immune upwards.

    `immune` is by (age group, scenario, community). Tenths that are alike everywhere are merged.
    """
    edges, tenths = np.linspace(0, 1, _IMMUNE_ROWS + 1), []
    for own, people in zip(immune.T, epidemic.rates.people[:, 0].T, strict=True):
        order = np.argsort(own @ people, kind="stable")
        below = np.append(0, epidemic.probability[order].cumsum())
        within = np.diff(np.clip(below, edges[:-1, None], edges[1:, None]), axis=1)
        tenths.append(within @ own[order] / within.sum(axis=1, keepdims=True))
    rows = np.clip(tenths, 0, 1).round(12)
    starts = np.flatnonzero(np.append(True, np.diff(rows, axis=1).any(axis=(0, 2))))
    columns = {
        "community": np.repeat(np.array(setting.inputs.ids, object), len(starts)),
        "probability": np.tile(np.diff(starts, append=_IMMUNE_ROWS) / _IMMUNE_ROWS, len(rows)),
    }
    for at, age in enumerate(setting.case.age_groups):
        columns[f"immune:{age}"] = rows[:, starts, at].ravel()
    return pd.DataFrame(columns)


def given_frame(setting: CampaignSetting) -> pd.DataFrame | None:
    """In weeks that end at the start. If some doses have no age, none is set apart by age."""
    inputs, start, parts = setting.inputs, setting.inputs.settings.start, []
    for kind, every in setting.compared_rows():
        rows = every.take(every.community >= 0)
        keys = {
            "week": weeks_from(start, rows.dates),
            "place": rows.community,
            "age": rows.age,
            "brand": rows.brand,
        }
        doses = {
            f"first_doses_{kind}": rows[FIRST] + rows[SINGLE],
            f"second_doses_{kind}": rows[SECOND],
        }
        parts.append(pd.DataFrame({**keys, **doses}))
    if not parts:
        return None
    both = pd.concat(parts)
    sums = both.assign(age=-1 if (both["age"] < 0).any() else both["age"]).groupby(list(keys)).sum()
    week, place, age, brand = (sums.index.get_level_values(key).to_numpy(int) for key in keys)
    labels: dict[str, Any] = {
        "date": (np.datetime64(start) + 7 * week).astype(str),
        "community": _labels(inputs.ids, place),
        "age_group": _labels([*inputs.cells.age_groups, "all"], age),
    }
    counts = {name: sums[name].to_numpy() for name in sums.columns}
    return pd.DataFrame(labels | counts | {"brand": _labels(inputs.brands.names, brand)})


def registry_frame(setting: CampaignSetting, schedule: pd.DataFrame) -> pd.DataFrame:
    """The doses given before this week and those of its `schedule`, to correct and read back."""
    inputs, labels = setting.inputs, ["date", "community", "age_group", "group", "brand"]
    rows = schedule[schedule["week"] == 1].round()[[*labels, FIRST, SECOND]]
    earlier = pd.DataFrame(inputs.tables.get("administered", {"date": []}))
    earlier = earlier[earlier["date"].astype(str) < str(inputs.settings.start)]
    rows = pd.concat([rows[rows[[FIRST, SECOND]].any(axis=1)], earlier] if len(earlier) else [rows])
    unlisted = not setting.case.settings.get("brands")
    return rows.drop(columns=["brand"] * unlisted).sort_values("date", kind="stable")
