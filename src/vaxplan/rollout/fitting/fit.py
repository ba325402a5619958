"""A series of cases, fitted, forecast and backtested."""

import datetime
import shlex
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from pydantic import ValidationError

from vaxplan.arrays import Floats
from vaxplan.case.schema.parameter import Range
from vaxplan.errors import InputError
from vaxplan.limits import MAX_ROLLOUT_PERIODS
from vaxplan.notices import as_toml
from vaxplan.progress import Progress, silent
from vaxplan.rollout.case import RolloutCase
from vaxplan.rollout.fitting.forecast import (
    HORIZON,
    INTERVAL,
    TABLE_15,
    WINDOW,
    Forecast,
    NaturalHistory,
    forecast,
)
from vaxplan.rollout.fitting.waves import UNKNOWNS, Waves, count_waves, fit_waves
from vaxplan.sources.cases import WeeklyCases, read_weekly_cases
from vaxplan.tables.dates import read_dates
from vaxplan.tables.declaration import Declaration, Source
from vaxplan.tables.questions import Answers, read_or_ask
from vaxplan.tables.settings import explain
from vaxplan.version import __version__

if TYPE_CHECKING:
    import pandas as pd

MIN_WEEKS, MAX_WEEKS, MAX_WAVES = 8, MAX_ROLLOUT_PERIODS // 7, 12
_SAVED_DAYS = 182


@dataclass(frozen=True, eq=False)
class Fit:
    """Waves from both models, a forecast, and how that would have done, as `fit` returns them.

    Its frames are `weeks`, `waves`, `forecast` and `backtest`. `to_case` makes a case of it.
    """

    series: WeeklyCases
    disease: NaturalHistory
    multi_feature: Waves
    classic: Waves
    outlook: Forecast
    files: frozenset[Path] = frozenset()  # the series, and any case that it is made like

    @property
    def error(self) -> float:
        """The sum of absolute weekly errors of the multi-feature waves."""
        return self.multi_feature.error

    @property
    def classic_error(self) -> float:
        """The same sum for the classic waves."""
        return self.classic.error

    @property
    def backtest_errors(self) -> tuple[float, float] | None:
        """Mean absolute errors in the fourth week ahead: the model's, and the last value's."""
        outlook = self.outlook
        if not outlook.origins:
            return None
        guesses = outlook.predicted[:, -1], outlook.repeated
        model, last = (float(np.abs(guess - outlook.observed[:, -1]).mean()) for guess in guesses)
        return model, last

    @property
    def warnings(self) -> tuple[str, ...]:
        """Doubts about the series, and reasons to distrust the forecast. A lost backtest leads."""
        errors, warnings = self.backtest_errors, self.series.reading.warnings
        before, latest = self.series.cases[[-1 - HORIZON, -1]]
        if latest > 1.5 * before + 10:
            warnings += (
                f"Cases rose from {before:,.0f} to {latest:,.0f} a week in the last four weeks. "
                "The forecast assumes that a rise soon slows, and is too low if it goes on.",
            )
        if errors is None:
            doubt = f"The forecast is untested: a backtest needs {WINDOW + HORIZON} weeks of data."
            return (*warnings, doubt)
        if errors[0] >= errors[1]:
            verdict = "In the backtest the forecast did no better than repeating the last week."
            return (verdict, *warnings)
        return warnings

    def day(self, week: float) -> datetime.date:
        """The first day of a week, counted from 0."""
        return self.series.first_day + datetime.timedelta(round(7 * week))

    @cached_property
    def weeks(self) -> "pd.DataFrame":
        """Reported and fitted cases."""
        return _frame(
            {
                "week_start": [self.day(week) for week in range(len(self.series.cases))],
                "cases": self.series.cases,
                "multi_feature": self.multi_feature.cases.sum(axis=0),
                "classic": self.classic.cases.sum(axis=0),
            }
        )

    @cached_property
    def waves(self) -> "pd.DataFrame":
        """Each model's waves. Different values can give nearly the same curve."""
        return _frame(self._waves())

    @cached_property
    def forecast(self) -> "pd.DataFrame":
        """The next four weeks, with 90% intervals."""
        return _frame(self._forecast())

    @cached_property
    def backtest(self) -> "pd.DataFrame":
        """Every past forecast, beside what was then reported and the last week known."""
        outlook = self.outlook
        pairs = [(origin, ahead) for origin in outlook.origins for ahead in range(HORIZON)]
        return _frame(
            {
                "weeks_known": [origin for origin, _ in pairs],
                "weeks_ahead": [ahead + 1 for _, ahead in pairs],
                "week_start": [self.day(origin + ahead) for origin, ahead in pairs],
                "cases": outlook.observed.ravel(),
                "model": outlook.predicted.ravel(),
                "last_value": outlook.repeated.repeat(HORIZON),
            }
        )

    def _waves(self) -> list[dict[str, Any]]:
        return [
            {
                "model": model,
                "wave": wave + 1,
                "start": str(self.day(waves.start[wave])),
                "peak_week": str(self.day(int(cases.argmax()))),
                "cases": float(cases.sum()),
                "size": float(waves.size[wave]),
                "seed": float(waves.seed[wave]),
                "reproduction_number": float(waves.reproduction[wave]),
                "pace": float(waves.pace[wave]),
            }
            for model, waves in (("multi_feature", self.multi_feature), ("classic", self.classic))
            for wave, cases in enumerate(waves.cases)
        ]

    def _forecast(self) -> list[dict[str, Any]]:
        outlook, known = self.outlook, len(self.series.cases)
        figures = np.column_stack([outlook.cases, outlook.low, outlook.high]).tolist()
        return [
            {"week_start": str(self.day(known + ahead)), "cases": cases, "low": low, "high": high}
            for ahead, (cases, low, high) in enumerate(figures)
        ]

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        model, last_value = self.backtest_errors or (None, None)
        return {
            "format": 1,
            "series": self.series.reading.file,
            "read_as": self.series.read_as,
            "tables": [self.series.reading.to_dict()],
            "from": str(self.series.first_day),
            "weeks": len(self.series.cases),
            "cases": float(self.series.cases.sum()),
            "error": self.error,
            "classic_error": self.classic_error,
            "waves": self._waves(),
            "reproduction_number": self.outlook.reproduction,
            "forecast": self._forecast(),
            "interval": INTERVAL,
            "backtest": {
                "model": model,
                "last_value": last_value,
                "origins": len(self.outlook.origins),
                "coverage": self.outlook.coverage,
            },
            "warnings": list(self.warnings),
            "version": __version__,
        }

    def to_case(self, population: float) -> dict[str, Any]:
        """The keys of a daily rollout case that starts where the data end.

        Transmission stays as in the last four weeks. The supply and the efficacy are placeholders.

        Args:
            population: The people among whom the cases arose.

        Returns:
            Keys for `run` or `from_dict`.

        Raises:
            InputError: The population is no positive number, or is too small for the cases.
        """
        population = _read("--population", Range(1, 1e12), population)
        disease, state, cases = self.disease, self.outlook.state, self.series.cases
        # The fitted state counts from the start of its window; earlier cases are over by now.
        earlier = cases[:-WINDOW].sum()
        shares, (onset, recovery, cure, death) = disease.column("share"), disease.rates
        leaving = onset + recovery
        exposures = shares / leaving * earlier / (shares * onset / leaving).sum()
        counts = {
            "exposed": state.exposed,
            "infected": state.infected,
            "recovered": state.recovered + exposures * recovery,
            "cured": state.cured + exposures * onset * cure / (cure + death),
        }
        susceptible = population * shares - sum(counts.values())
        mixing = population - state.infected.sum()
        spread = self.outlook.reproduction / disease.periods_exposed
        needed = spread / disease.mean_contacts * mixing
        if susceptible.min() <= 0 or needed > susceptible.sum():
            raise InputError(
                f"--population {population:,.0f} is too small for {cases.sum():,.0f} cases, "
                "with those who recovered unseen, and the present rate of spread"
            )

        def by_group(people: Floats) -> list[float]:
            return [float(f"{count:.8g}") for count in (people * disease.contact_shares).ravel()]

        return {
            "format": 1,
            "name": f"From {self.series.reading.file}, starting {self.day(len(cases))} "
            "(illustrative)",
            "rollout": {
                "periods": _SAVED_DAYS,
                "period_name": "day",
                "infection_probability": float(f"{needed / susceptible.sum():.8g}"),
                "doses_per_period": round(population / 700, 1),
                "efficacy": 0.9,
                "susceptible": by_group(susceptible),
                **{key: by_group(people) for key, people in counts.items()},
                "sensitivity": [one.model_dump() for one in disease.sensitivity],
                "contact": [one.model_dump() for one in disease.contact],
            },
        }


def _frame(content: Any) -> "pd.DataFrame":
    import pandas as pd

    frame = pd.DataFrame(content)
    dates = {"week_start", "start", "peak_week"}.intersection(frame.columns)
    return frame.assign(**{name: pd.to_datetime(frame[name]) for name in dates})


def _read(option: str, allowed: Range, value: object) -> float:
    try:
        return allowed.read(value.item() if isinstance(value, np.generic) else value)
    except ValueError as error:
        raise InputError(f"{option}: {error}") from None


def _disease_of(case: RolloutCase) -> NaturalHistory:
    settings = case.settings
    if settings.period_name != "day":
        fault = 'a fit needs rates per day; if these are, add period_name = "day" to [rollout]'
        raise InputError(fault, case.source)
    disease = NaturalHistory(settings.sensitivity, settings.contact)
    rates = [min(one.onset, one.cure + one.death) for one in settings.sensitivity]
    if min(disease.mean_contacts, *rates) < 1e-4:
        raise InputError("a fit needs contacts, onset, and cure or death above 0", case.source)
    return disease


def _as_options(_: Source, declared: Declaration) -> str:
    """A declaration as the options of `vaxplan rollout fit`."""
    keys = declared.as_keys()
    settings = (f"{name}={as_toml(keys[name])}" for name in declared.reading_keys())
    return " ".join(f"--set {shlex.quote(setting)}" for setting in settings)


def fit(
    series: str | Path,
    *,
    start: str | datetime.date | None = None,
    weeks: int | None = None,
    waves: int | None = None,
    column: str | None = None,
    where: Mapping[str, str] | None = None,
    counts: Literal["new", "cumulative"] | None = None,
    reading: Mapping[str, object] | None = None,
    like: RolloutCase | None = None,
    progress: Progress = silent,
) -> Fit:
    """Fit waves to reported cases, forecast four weeks, and backtest that forecast.

    Args:
        series: A table of daily or weekly cases, new or cumulative.
        start: The first day to fit; by default that of the first case.
        weeks: How many to fit; by default every whole week.
        waves: How many to fit; by default they are counted from the series.
        column: The column of cases, where the table has several.
        where: Keeps the rows that have these values in these columns.
        counts: "new" or "cumulative", where the table does not settle which.
        reading: Further keys of the table's declaration, such as `{"dated": "mmwr"}`.
        like: A case whose classes and daily rates take the place of the paper's.
        progress: Called with the stage, the steps done and the steps in all.

    Returns:
        The waves of both models, the forecast and its backtest.

    Raises:
        InputError: The table is faulty or ambiguous, or has too few or too many weeks, or an
            argument is out of range.
    """
    first = None if start is None else read_dates([str(start)]).days.get(str(start))
    if start is not None and first is None:
        raise InputError(f"--from: expected a date such as 2021-03-14, not '{start}'")
    if weeks is not None:
        weeks = int(_read("--weeks", Range(MIN_WEEKS, MAX_WEEKS, whole=True), weeks))
    if waves is not None:
        waves = int(_read("--waves", Range(1, MAX_WAVES, whole=True), waves))
    if counts not in (None, "new", "cumulative"):
        raise InputError(f"--counts: expected new or cumulative, not '{counts}'")
    disease = _disease_of(like) if like else TABLE_15
    keys = {"table": Path(series).name, "where": dict(where or {}), **(reading or {})}
    keys |= {"columns": {"cases": column}} if column else {}
    keys |= {"running_total": counts == "cumulative"} if counts else {}
    try:
        declared = Declaration.model_validate(keys)
    except ValidationError as error:
        raise explain(error, Declaration) from None

    def read(answers: Answers) -> WeeklyCases:
        return read_weekly_cases(Source(Path(series), answers.get("", declared)), first, weeks)

    how = "Give the command these options"
    found = read_or_ask(read, lambda found: [found.reading], line=_as_options, how=how)
    cases, file = found.cases, found.reading.file
    if not MIN_WEEKS <= len(cases) <= MAX_WEEKS:
        raise InputError(
            f"there are {len(cases):,} whole weeks from {found.first_day}; a fit takes from "
            f"{MIN_WEEKS} to {MAX_WEEKS}, which --from and --weeks choose",
            file,
        )
    if not cases.any():
        raise InputError(f"there are no cases in the weeks from {found.first_day}", file)
    most = min(len(cases) // UNKNOWNS, MAX_WAVES)
    waves = waves or count_waves(cases, most)
    if waves > most:
        fault = f"--waves: each has five unknowns, so {len(cases)} weeks fit at most {most}"
        raise InputError(fault)
    multi_feature = fit_waves(disease.multi_feature, disease.fastest_pace, cases, waves, progress)
    classic = fit_waves(disease.classic, disease.fastest_pace, cases, waves, progress)
    progress("Backtesting", 0, 1)
    files = frozenset([Path(series), *(like.files if like else ())])
    return Fit(found, disease, multi_feature, classic, forecast(disease, cases), files)
