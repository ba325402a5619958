"""An Rt series that stands for a parameter: reading it, and turning its days into rows."""

import datetime
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, Field, ValidationError, field_validator

from vaxplan.arrays import Floats
from vaxplan.case.inputs import Inputs, is_saved_table
from vaxplan.case.schema.fields import Section, Text, Texts
from vaxplan.case.schema.ranges import Range
from vaxplan.case.uncertainty.observed import ObservedRt
from vaxplan.errors import InputError, Problem
from vaxplan.tables.ids import community_key
from vaxplan.tables.names import fold
from vaxplan.tables.reading import Reading
from vaxplan.tables.settings import explain
from vaxplan.tables.table_name import CHOICES, TableName

TODAY_DAYS = 28  # the last days of a series with no `from`, which stand for today


class SeriesSettings(Section):
    series: Text
    start: datetime.date | None = Field(None, alias="from")
    end: datetime.date | None = Field(None, alias="to")
    where: dict[str, Texts] = Field(default_factory=dict)
    columns: dict[str, Text] = Field(default_factory=dict)
    ignore: Texts = ()
    bins: Annotated[int, BeforeValidator(Range(1, 1000, whole=True).read)] = 6

    @field_validator("start", "end", mode="before")
    @classmethod
    def _iso_date(cls, value: object) -> datetime.date:
        try:
            return datetime.datetime.fromisoformat(str(value)).date()
        except ValueError:
            raise ValueError(f"expected a date such as 2021-03-31, not {value!r}") from None


@dataclass(frozen=True, eq=False)
class Series:
    key: str  # where the case names it
    settings: SeriesSettings
    days: Mapping[str | None, ObservedRt]  # by community key, or under None for all of them
    warnings: tuple[str, ...]
    reading: Reading

    def in_words(self) -> str:
        dates = np.concatenate([each.dates for each in self.days.values()])
        file = self.settings.series.replace("\\", "/").rpartition("/")[2]
        days = f"the days of {file} from {dates.min()} to {dates.max()}"
        if np.isnat(dates).all():
            days = f"the last {len(dates) // len(self.days):,} days of {file}"
        return (
            f"{days}, in up to {self.settings.bins} bins, each as likely as its share of the days"
        )


def read_series(given: dict[str, Any], key: str, inputs: Inputs) -> Series:
    from vaxplan.sources.rt import read_rt_series

    try:
        settings = SeriesSettings.model_validate(given)
    except ValidationError as error:
        faults = explain(error, SeriesSettings).problems
        raise InputError(Problem(fault.located, inputs.file, key) for fault in faults) from None
    name = TableName.read({"table": settings.series} | {k: given[k] for k in CHOICES if k in given})
    table = replace(inputs.table(f"{key}.series", name), key=key, word="series")
    chosen = settings.start or is_saved_table(settings.series)  # saving keeps the days in use
    last_days = None if chosen else TODAY_DAYS
    read = read_rt_series(table, start=settings.start, end=settings.end, last_days=last_days)
    assert read.reading is not None
    days: dict[str | None, ObservedRt] = {None: ObservedRt(read.dates, read.values)}
    if read.communities and "community" not in map(fold, settings.where):
        days = {
            community_key(name): ObservedRt(own.dates, own.values, community=name)
            for name, own in read.communities.items()
        }
    return Series(key, settings, days, tuple(read.warnings), read.reading)


def joint_bins(series: Sequence[Series], community: str | None) -> tuple[Floats, Floats]:
    """Rows of Rt, one column for each series, and their probabilities.

    Series in one block move together: each keeps its own bins, and high goes with high.
    """
    from vaxplan.sources.rt import bin_series

    binned = [
        bin_series((each.days.get(community) or each.days[None]).values, each.settings.bins)
        for each in series
    ]
    if len(binned) == 1:
        return binned[0][0][:, None], binned[0][1]
    tops = [np.cumsum(probability).round(12) for _, probability in binned]
    edges = np.unique(np.concatenate(tops))
    columns = [rt[np.searchsorted(top, edges)] for (rt, _), top in zip(binned, tops, strict=True)]
    return np.column_stack(columns), np.diff(edges, prepend=0)
