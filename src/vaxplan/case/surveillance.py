"""A case's `[surveillance]`, with its tables read and matched to the communities."""

import datetime
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

from vaxplan.arrays import Floats
from vaxplan.case.campaign import Columns
from vaxplan.case.inputs import Inputs
from vaxplan.case.schema.parameter import Range
from vaxplan.case.schema.settings import Settings
from vaxplan.case.schema.surveillance import SurveillanceSection
from vaxplan.case.uncertainty.values import Distribution, read_distribution
from vaxplan.errors import Faults
from vaxplan.notices import case_key, notice
from vaxplan.sources.communities import Places
from vaxplan.sources.dated import Frame
from vaxplan.sources.surveillance import SERIES, Reports, Surveys, read_reports, read_surveys
from vaxplan.tables.declaration import Declaration
from vaxplan.tables.questions import Reading

_REPORTED = Range(1e-6, 1)
_QUICK_DRAWS, _FEWEST_DRAWS = 200_000, 200  # the first counts draws x communities


def quick_draws(communities: int) -> int:
    """As many draws of an estimate as are quick to make, but enough for a 90% range."""
    return max(_QUICK_DRAWS // max(communities, 1), _FEWEST_DRAWS)


@dataclass(frozen=True, eq=False)
class Surveillance:
    """What `[surveillance]` says."""

    settings: SurveillanceSection
    frame: Frame
    population: Floats  # (communities,)
    reports: Mapping[str, Reports]  # by series: cases, admissions or deaths
    delays: Mapping[str, float]  # by series: the mean days from infection
    surveys: Surveys | None
    reported: Distribution | float | None

    @property
    def _tables(self) -> dict[str, Reports | Surveys]:
        return {**self.reports, **({"serology": self.surveys} if self.surveys else {})}

    @property
    def readings(self) -> list[Reading]:
        return [each.reading for each in self._tables.values()]

    @property
    def doubts(self) -> Iterator[str]:
        """If one table shows that the case is part of a larger area, another may count it all."""
        in_part = any(each.beyond for each in self.reports.values())
        for name, each in self.reports.items():
            if in_part and not each.beyond and "community" not in each.reading.columns:
                yield each.reading.file + notice(
                    " names no communities, so all its {name} are taken to be of those that "
                    "`only` keeps. Leave it out if it counts a larger area.",
                    name=name,
                )

    @property
    def last_day(self) -> datetime.date:
        """Of any series."""
        day: datetime.date = max(each.dates[-1] for each in self.reports.values()).item()
        return day

    def saved(self, section: dict[str, Any], write: Callable[[str, Columns], str]) -> None:
        """Point the section's keys at tables of their own. `write` saves one and gives its path."""
        for name, table in self._tables.items():
            columns, keys = table.saved(self.frame)
            section[name] = {"table": write(f"surveillance-{name}.csv", columns), **keys}


def read_surveillance(
    settings: Settings, places: Places, population: Floats, inputs: Inputs
) -> Surveillance:
    """Raises InputError with every problem."""
    section, campaign, faults = settings.surveillance, settings.campaign, Faults(inputs.file)
    assert section and campaign
    frame, reports, surveys, reported = Frame(places, settings.age_groups), {}, None, None
    delays = {
        "cases": ("surveillance.case_days", section.case_days),
        "admissions": ("campaign.admission_days", campaign.admission_days),
        "deaths": ("campaign.death_days", campaign.death_days),
    }
    for name, (key, days) in delays.items():
        if (declared := getattr(section, name)) is None:
            continue
        if days is None:
            said = " need the mean days from infection to their date"
            faults.add(key, "it is missing, and " + case_key(f"surveillance.{name}") + said)
        with faults.gathering():
            inputs.source(f"surveillance.{name}", declared)  # an input, even if it is remembered
            same = ("reports", name, declared, places, settings.age_groups)
            reports[name] = inputs.memo.get(same, partial(_read, name, declared, frame, inputs))
    if section.serology:
        with faults.gathering():
            surveys = read_surveys(inputs.table("surveillance.serology", section.serology), frame)
    with faults.gathering("surveillance.reported"):
        if isinstance(given := section.reported, dict):
            reported = read_distribution({"distribution": "", **given}, _REPORTED)
        elif given is not None:
            reported = _REPORTED.read(given)
    if settings.rt_means != "individual":
        faults.add("rt_means", notice("with `surveillance`, Rt counts new infections per case"))
    faults.check()
    known = {name: days or 0.0 for name, (_, days) in delays.items() if name in reports}
    return Surveillance(section, frame, population, reports, known, surveys, reported)


def _read(name: str, declared: Declaration, frame: Frame, inputs: Inputs) -> Reports:
    return read_reports(inputs.table(f"surveillance.{name}", declared), SERIES[name], frame)
