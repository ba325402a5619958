"""The keys of `[surveillance]`, as rows of the table of parameters."""

from typing import Any, Self

from pydantic import model_validator

from vaxplan.case.schema.parameter import DELAY, CaseSection, Day, Range, setting
from vaxplan.notices import notice
from vaxplan.sources.surveillance import SERIES, SEROLOGY
from vaxplan.tables.declaration import Declaration

_DAYS = Range(0, 365, whole=True)


class IncompleteDays(CaseSection):
    """The keys of `surveillance.incomplete_days`: the last days of a series that are left out."""

    cases: int = setting("Days of cases still filling up", _DAYS, default=0)
    """The last days of `cases` that are still filling up."""
    admissions: int = setting("Days of admissions still filling up", _DAYS, default=0)
    """Likewise for `admissions`."""
    deaths: int = setting("Days of deaths still filling up", _DAYS, default=0)
    """Likewise for `deaths`."""


class SurveillanceSection(CaseSection):
    """The keys of `[surveillance]`: the counts that Rt, prevalence and immunity come from."""

    cases: Declaration | None = setting(table=SERIES["cases"])
    """A table of cases by day or week, for each community or for the whole."""
    admissions: Declaration | None = setting(table=SERIES["admissions"])
    """A table of new hospital admissions, laid out as for cases."""
    deaths: Declaration | None = setting(table=SERIES["deaths"])
    """A table of deaths, laid out as for cases."""
    serology: Declaration | None = setting(table=SEROLOGY)
    """A table of surveys of the share ever infected."""
    reported: Any = setting("Infections that become cases")
    """The share of infections that become cases: a number or a distribution.

    It is used only where no survey, deaths or admissions set the level of infections."""
    case_days: float | None = setting("Days until a case is dated", DELAY)
    """The mean time from infection to a case's date."""
    from_: Day | None = setting(
        "First day of the counts", blank="the first in the data", alias="from"
    )
    """The first day to use. The parameter `immune` describes that day."""
    incomplete_days: IncompleteDays = setting("Days still filling up", default=IncompleteDays())

    @model_validator(mode="after")
    def _has_counts(self) -> Self:
        if not (self.cases or self.admissions or self.deaths):
            said = "give `surveillance.cases`, `surveillance.admissions` or `surveillance.deaths`"
            raise ValueError(notice(said))
        return self
