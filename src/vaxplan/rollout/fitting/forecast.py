"""The rates that a fit takes as known, the forecast four weeks ahead, and its backtest."""

from dataclasses import dataclass

import numpy as np

from vaxplan.arrays import Floats
from vaxplan.rollout.dynamics import Classic, Model, State, onsets
from vaxplan.rollout.schema import ContactClass, SensitivityClass


@dataclass(frozen=True)
class NaturalHistory:
    """Classes with rates per day. Transmission is given as a basic reproduction number."""

    sensitivity: tuple[SensitivityClass, ...]
    contact: tuple[ContactClass, ...]

    def column(self, key: str) -> Floats:
        values = np.array([[getattr(one, key)] for one in self.sensitivity])
        return values / values.sum() if key == "share" else values

    @property
    def rates(self) -> list[Floats]:
        return [self.column(key) for key in ("onset", "recovery", "cure", "death")]

    @property
    def contact_shares(self) -> Floats:
        shares: Floats = np.array([one.share for one in self.contact])
        return shares / float(shares.sum())

    @property
    def mean_contacts(self) -> float:
        return float(self.contact_shares @ [one.contacts for one in self.contact])

    @property
    def periods_exposed(self) -> float:
        leaving = self.column("onset") + self.column("recovery")
        return float((self.column("share") / leaving).sum())

    @property
    def fastest_pace(self) -> float:
        """The most that the rates can be multiplied by before a state empties in one period."""
        onset, recovery, cure, death = self.rates
        return 0.99 / float(max((onset + recovery).max(), (cure + death).max()))

    def epidemics(
        self, reproduction: Floats, seed: Floats, periods: int, pace: Floats | float = 1.0
    ) -> tuple[Floats, State]:
        """New cases by period and the last state, as shares of the people, for a batch of runs.

        Contacts change only how much a person infects, so the contact classes fare alike, and one
        class gives the same totals. `pace` multiplies every rate.
        """
        shares = self.column("share")
        none, nothing = np.zeros(shares.shape), np.zeros((periods, 1))
        onset, recovery, cure, death = (pace * rate for rate in self.rates)
        model = Model(
            start=State(shares * (1 - seed), shares * seed, *[none] * 7),
            onset=onset,
            recovery=recovery,
            cure=cure,
            death=death,
            contacts=none + 1,
            infection_probability=pace * reproduction / self.periods_exposed + nothing,
            supply=nothing,
            minimum=nothing,
            efficacy=np.zeros(1),
            people=shares,
        )
        return onsets(model, len(seed))

    def multi_feature(
        self, reproduction: Floats, seed: Floats, pace: Floats, periods: int
    ) -> Floats:
        return self.epidemics(reproduction, seed, periods, pace)[0]

    def classic(self, reproduction: Floats, seed: Floats, pace: Floats, periods: int) -> Floats:
        """The same cases from the classic SEIR, with the classes' mean rates."""
        model = Classic(*(pace * (self.column("share") * rate).sum() for rate in self.rates))
        states = model.simulate(reproduction / model.infectious_periods, 1 - seed, seed, periods)
        return model.onset * states[1, :-1]


TABLE_15 = NaturalHistory(
    (
        SensitivityClass(
            name="high", share=0.5, onset=0.2, recovery=1 / 14, cure=0.05, death=0.025
        ),
        SensitivityClass(name="low", share=0.5, onset=0.1, recovery=1 / 14, cure=0.1, death=0.025),
    ),
    (
        ContactClass(name="high", share=0.5, contacts=25),
        ContactClass(name="low", share=0.5, contacts=15),
    ),
)


# Four weeks ahead, and a backtest of the same method.
#
# Fitted waves describe the past well and forecast badly. Here the daily SEIR is fitted to the last
# 20 weeks on a log scale, with transmission that changes every four weeks, and its state is scaled
# to the last week's count. Ahead, the trend fades, and new cases slow the spread as immunity and
# caution do. The settings were chosen on other weeks than those that the manual scores.

HORIZON = 4
WINDOW = 20
INTERVAL = 0.9
_BLOCK = 4  # weeks with one level of transmission
_DAMPING = 0.5  # of log R, each week ahead
_RESERVOIR = 2.5  # new cases of this many times the window's would lower log R by 1
_STIFFNESS = 0.1  # weight of a change in log R, against a miss in log cases; steadies empty weeks
_CROWD = 1e15  # so many people that none are used up: R then stands for immunity too
_LEAST_ERRORS = 9  # the fewest that bound a 90% interval


@dataclass(frozen=True, eq=False)
class Forecast:
    """The weeks after the data, and each backtest origin's."""

    cases: Floats
    low: Floats
    high: Floats
    reproduction: float  # over the last four weeks
    state: State  # people by sensitivity class at the end, counting from the start of the window
    origins: range  # weeks of data that each backtest forecast had
    predicted: Floats  # (origins, HORIZON)
    observed: Floats
    repeated: Floats  # the last week known at each origin
    coverage: float | None  # of the fourth week's interval in the backtest


def _weekly(disease: NaturalHistory, fits: Floats, weeks: int) -> tuple[Floats, State]:
    """Cases (fits, weeks), and the end. A fit is log E at the start, then log R in each block."""
    # Blocks are counted back from the last week, so that the latest is a whole one.
    blocks = fits.shape[1] - 1 - np.arange(weeks)[::-1] // _BLOCK
    daily = np.exp(fits[:, blocks]).T.repeat(7, axis=0)
    cases, end = disease.epidemics(daily, np.exp(fits[:, 0]) / _CROWD, len(daily))
    return _CROWD * cases.reshape(-1, 7, len(fits)).sum(axis=1).T, end.map(lambda x: _CROWD * x)


def _ahead(
    disease: NaturalHistory, exposed: Floats, log_reproduction: Floats, recent: Floats
) -> Floats:
    """Cases (fits, HORIZON) from the exposed of each class. `recent` is each window's cases."""
    shares, onset, recovery = map(disease.column, ("share", "onset", "recovery"))
    cases, reservoir = np.zeros((len(recent), HORIZON)), _RESERVOIR * np.maximum(recent, 1)
    for week in np.arange(HORIZON).repeat(7):
        cases[:, week] += (onset * exposed).sum(axis=0)
        trend = log_reproduction * _DAMPING ** (week + 1)
        transmission = np.exp(trend - cases.sum(axis=1) / reservoir) / disease.periods_exposed
        exposed = (1 - onset - recovery) * exposed + shares * transmission * exposed.sum(axis=0)
    return cases


def _fit(disease: NaturalHistory, windows: Floats) -> Floats:
    """Least squares for every window (windows, weeks) at once, by damped Gauss-Newton steps."""
    count, weeks = windows.shape
    size = 1 + -(-weeks // _BLOCK)
    nudges = 1e-6 * np.eye(size + 1, size, -1)

    def misses(fits: Floats) -> tuple[Floats, Floats]:
        nudged = fits[:, None] + nudges
        cases = _weekly(disease, nudged.reshape(-1, size), weeks)[0].reshape(count, -1, weeks)
        changes = _STIFFNESS * np.diff(nudged[..., 1:])
        both = np.concatenate([np.log1p(cases) - np.log1p(windows)[:, None], changes], axis=2)
        return both[:, 0], (both[:, 1:] - both[:, :1]) / 1e-6

    fits = np.zeros((count, size))
    cases_each = 7 * float((disease.column("share") * disease.column("onset")).sum())
    fits[:, 0] = np.log1p(windows).mean(axis=1) - np.log(cases_each)
    (miss, slopes), damping = misses(fits), np.full((count, 1, 1), 0.01)
    for _ in range(20):
        normal = slopes @ slopes.transpose(0, 2, 1) + damping * np.eye(size)
        tried = fits - np.clip(np.linalg.solve(normal, slopes @ miss[..., None])[..., 0], -2, 2)
        tried[:, 1:] = np.clip(tried[:, 1:], -3, 3)
        new_miss, new_slopes = misses(tried)
        better = (new_miss**2).sum(axis=1) < (miss**2).sum(axis=1)
        fits[better], miss[better] = tried[better], new_miss[better]
        slopes[better] = new_slopes[better]
        damping = np.maximum(damping * np.where(better, 0.2, 30)[:, None, None], 1e-6)
    return fits


def _margins(cases: Floats, predicted: Floats) -> Floats:
    """Half of each week's interval on the log scale, from the errors known when `cases` end.

    With too few forecasts behind it, the errors of repeating the last week stand in.
    """
    logs, margins = np.log1p(cases), []
    for ahead in range(HORIZON):
        seen = logs[WINDOW + ahead :]
        errors = seen - np.log1p(predicted[: len(seen), ahead])
        if len(errors) < _LEAST_ERRORS:
            errors = logs[ahead + 1 :] - logs[: -ahead - 1]
        # A new error stays within this one nine times in ten, if it is like these.
        rank = min(int(np.ceil(INTERVAL * (len(errors) + 1))), len(errors))
        margins.append(np.sort(np.abs(errors))[rank - 1])
    counting_noise = 1.645 / float(np.sqrt(1 + cases[-1]))  # no interval is narrower than Poisson's
    return np.maximum(np.maximum.accumulate(margins), counting_noise)


def forecast(disease: NaturalHistory, cases: Floats) -> Forecast:
    """Forecast from the last week, and from every earlier week with 20 weeks of data."""
    weeks = min(WINDOW, len(cases))
    windows = np.lib.stride_tricks.sliding_window_view(cases, weeks)
    fits = _fit(disease, windows)
    fitted, end = _weekly(disease, fits, weeks)
    exposed = end.exposed * (windows[:, -1] + 1) / (fitted[:, -1] + 1)
    predicted = _ahead(disease, exposed, fits[:, -1], windows.sum(axis=1) * WINDOW / weeks)
    margins, latest = _margins(cases, predicted), np.log1p(predicted[-1])
    origins = range(WINDOW, len(cases) - HORIZON + 1)
    observed = np.array([cases[n : n + HORIZON] for n in origins]).reshape(-1, HORIZON)
    misses = np.abs(np.log1p(observed) - np.log1p(predicted[: len(origins)]))[:, -1]
    inside = [m <= _margins(cases[:n], predicted)[-1] for n, m in zip(origins, misses, strict=True)]
    return Forecast(
        cases=predicted[-1],
        low=np.maximum(np.expm1(latest - margins), 0),
        high=np.expm1(latest + margins),
        reproduction=float(np.exp(fits[-1, -1])),
        state=end._replace(exposed=exposed).map(lambda people: people[:, -1:]),
        origins=origins,
        predicted=predicted[: len(origins)],
        observed=observed,
        repeated=np.array([cases[n - 1] for n in origins]),
        coverage=float(np.mean(inside)) if inside else None,
    )
