"""How infections are observed: the paths behind the counts, of the whole and of each community.

The whole's weekly log growth g follows g' = (1 - fading) g + push + volatility * a standard normal,
where the push is what immunity, doses and the season do. Each series has a scale that moves slowly.
A community differs from the whole by a lasting amount, and by one that wanders and fades.
Every setting is chosen by its likelihood, from a ladder of values.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from itertools import product

import numpy as np

from vaxplan.arrays import Floats, Ints
from vaxplan.estimation.counts import Series
from vaxplan.estimation.smoothing import Observed, Path, Posterior
from vaxplan.model.delays import delayed

LEAD = 8  # weeks before the first, whose infections still show in the counts
_RECENT, _SAMPLE = 30, 60  # the weeks and the communities that settings are chosen on
_REPORTING = 0.2  # the standard deviation, among communities, of the log of a series' scale
_AT_FIRST = 1.0  # the volatility around the first day
_LASTING_MOVES = 0.02  # in a week


@dataclass(frozen=True)
class Ladder:
    """A setting's values. Each rung away from the usual one is less likely, before any counts."""

    values: tuple[float, ...]
    usual: float

    def up_to(self, most: float) -> "Ladder":
        values = tuple(each for each in self.values if each <= most) or self.values[:1]
        return Ladder(values, min(self.usual, values[-1]))

    def log_chance(self, value: float) -> float:
        rungs = self.values.index(value) - self.values.index(self.usual)
        return -float(np.log1p((rungs / 2) ** 2))


_NOISES = (0.01, 0.02, 0.035, 0.05, 0.07, 0.1, 0.14, 0.2, 0.28, 0.4, 0.56, 0.8, 1.1, 1.6)
_SIZES = (0.003, 0.006, 0.012, 0.02, 0.03, 0.045, 0.06, 0.08, 0.11, 0.15, 0.2, 0.27, 0.36, 0.5)
_OF_WHOLE = {
    "volatility": Ladder(_SIZES, 0.11),
    "fading": Ladder((0.0, 0.05, 0.1, 0.2, 0.3, 0.45), 0.1),
    "noise": Ladder(_NOISES, 0.07),
    "scale": Ladder(_SIZES, 0.03),
}
_OF_PLACES = {
    "volatility": Ladder(_SIZES, 0.08),
    "growth": Ladder((0.0, 0.3, 0.5, 0.7, 0.85, 0.95, 1.0), 0.5),
    "level": Ladder((0.5, 0.7, 0.8, 0.9, 0.95, 1.0), 0.8),
    "lasting": Ladder(_NOISES, 0.28),
    "noise": Ladder(_NOISES, 0.1),
    "scale": Ladder(_SIZES, 0.02),
}
Chosen = Mapping[tuple[str, str], float]
"""Settings by their name and their series, which is "" for those of infections."""


def _usual(ladders: Mapping[str, Ladder], series: Sequence[str]) -> dict[tuple[str, str], float]:
    return {
        (name, own): ladder.usual
        for name, ladder in ladders.items()
        for own in (series if name in ("noise", "scale") else [""])
    }


def _likeliest(
    ladders: Mapping[str, Ladder], start: Chosen, evidence: Callable[[Chosen], float]
) -> Chosen:
    """Climb each ladder in turn, until none gains."""

    @cache
    def worth(values: tuple[float, ...]) -> float:
        doubt = sum(ladders[name].log_chance(v) for (name, _), v in zip(start, values, strict=True))
        return evidence(dict(zip(start, values, strict=True))) + doubt

    best, last = tuple(start.values()), None
    while best != last:
        last = best
        for at, (name, _) in enumerate(start):
            rungs = ladders[name].values
            near = rungs[max(rungs.index(best[at]) - 1, 0) : rungs.index(best[at]) + 2]
            best = max(((*best[:at], value, *best[at + 1 :]) for value in near), key=worth)
    return dict(zip(start, best, strict=True))


def _on_grid(series: Series, values: Floats, weeks: int, ahead: int) -> Floats:
    """From the series' own weeks to (place, week), of so many weeks of which some are ahead."""
    end = weeks - ahead - series.days_earlier // 7
    placed = np.zeros((weeks, *values.shape[1:]))
    placed[max(end - len(values), LEAD) : end] = values[max(len(values) - end + LEAD, 0) :]
    return np.atleast_2d(placed.T)


def _delay(series: Series) -> Floats:
    shares = delayed(series.delay, series.days_earlier % 7)
    shares = shares[: min(int(np.searchsorted(shares.cumsum(), 0.985)), LEAD) + 1]
    return np.asarray(shares / shares.sum())


@dataclass(eq=False)
class Trend:
    """The fit of some series. The grid has `LEAD` weeks before theirs, and some `ahead` of them.

    Attributes:
        anchor: The series whose scale stays near 1, and so sets the level.
        rates: By series: the count that one infection gives, by (community, week).
        push: On the growth, by (community, week).
    """

    series: Mapping[str, Series]
    anchor: str
    population: Floats
    ahead: int
    rates: Mapping[str, Floats]
    push: Floats
    volatility_ahead: float | None  # as the case states it
    most_volatile: float
    whole: Posterior = field(init=False)  # infections, and then a scale for each series
    places: Posterior = field(init=False)  # wandering, lasting, and a scale for each local series

    def __post_init__(self) -> None:
        self.weeks = self.push.shape[1]
        self.local = [name for name, each in self.series.items() if each.is_local]
        self._whole_ladders, self._place_ladders = (
            own | {"volatility": own["volatility"].up_to(self.most_volatile)}
            for own in (_OF_WHOLE, _OF_PLACES)
        )
        self.of_whole: Chosen = _usual(self._whole_ladders, list(self.series))
        self.of_places: Chosen = _usual(self._place_ladders, self.local)
        self.shares = np.tile(self.population[:, None] / self.population.sum(), self.weeks)
        self.whole = Posterior(self._first_guess(), np.zeros(0), 0)
        shape = len(self.population), self.weeks, 2 + len(self.local)
        self.places = Posterior(np.zeros(shape), np.zeros(0), 0)

    def fit(self, choose: bool) -> None:
        """Fit the whole and then the communities. With `choose`, choose their settings too."""
        self.whole = Posterior.fitted(*self._whole_model(self.of_whole))
        for _ in range(2 * choose):
            self.of_whole = _likeliest(self._whole_ladders, self.of_whole, self._evidence_of_whole)
            self.whole = Posterior.fitted(*self._whole_model(self.of_whole))
        self._fit_places()
        if choose and self.local:
            evidence = self._evidence_of_places()
            self.of_places = _likeliest(self._place_ladders, self.of_places, evidence)
            self._fit_places()
        self.shares = self.shares_of(self.places.mean)

    def shares_of(self, x: Floats) -> Floats:
        """Each community's share of the infections, from paths by (..., community, week, path)."""
        own = self.population[:, None] * np.exp(x[..., 0] + x[..., 1])
        return np.asarray(own / own.sum(axis=-2, keepdims=True))

    @property
    def whole_push(self) -> Floats:
        return np.asarray((self.push * self.shares).sum(axis=0))

    def whole_rate(self, name: str) -> Floats:
        """A series' count for one infection anywhere, by week."""
        return np.asarray((self.rates[name] * self.shares).sum(axis=0))

    def _first_guess(self) -> Floats:
        x = np.zeros((1, self.weeks, 1 + len(self.series)))
        guesses, totals = {}, {name: each.counts.sum() for name, each in self.series.items()}
        for name, each in zip(self.series, self.observed_whole(self.of_whole), strict=True):
            seen, lag = np.flatnonzero(each.exposure[0]), each.delay @ np.arange(len(each.delay))
            own = np.log((each.counts[0, seen] + 0.5) / (each.exposure * each.rate)[0, seen])
            guesses[name] = np.interp(np.arange(self.weeks) + lag, seen, own), seen
        fullest = guesses[max(totals, key=totals.__getitem__)][0]
        above = {name: (own - fullest)[seen].mean() for name, (own, seen) in guesses.items()}
        x[0, :, 0] = fullest + above[self.anchor]
        x[0, :, 1:] = np.array(list(above.values())) - above[self.anchor]
        return x

    def observed_whole(self, chosen: Chosen) -> list[Observed]:
        return [
            Observed(
                _on_grid(each, each.whole[0], self.weeks, self.ahead),
                _on_grid(each, each.whole[1], self.weeks, self.ahead),
                self.whole_rate(name)[None],
                _delay(each),
                (1 + at,),
                chosen["noise", name],
            )
            for at, (name, each) in enumerate(self.series.items())
        ]

    def scale_path(self, name: str, chosen: Chosen) -> Path:
        """A lone series has nothing to tell a change in its scale from one in infections."""
        sd = chosen["scale", name] if len(self.series) > 1 else 1e-3
        return Path(0.9, 0, sd, sd / 0.44) if name == self.anchor else Path(1, 0, sd, 10)

    def _whole_paths(self, chosen: Chosen) -> list[Path]:
        sd = np.full((1, self.weeks), chosen["volatility", ""])
        if self.volatility_ahead is not None:
            sd[:, self.weeks - self.ahead + 1 :] = max(self.volatility_ahead, 1e-3)
        # Counts often begin with a leap, as an outbreak or its testing does, which is no drift.
        sd[:, : LEAD + 3] = 0.1
        sd[:, LEAD - 1 : LEAD + 3] = _AT_FIRST
        infections = Path(1, 1 - chosen["fading", ""], sd, 30, self.whole_push[None])
        return [infections, *(self.scale_path(name, chosen) for name in self.series)]

    def _whole_model(self, chosen: Chosen) -> tuple[Floats, list[Path], list[Observed]]:
        """The paths so far, their priors, and the counts."""
        return self.whole.mean, self._whole_paths(chosen), self.observed_whole(chosen)

    def _evidence_of_whole(self, chosen: Chosen) -> float:
        return self._evidence(*self._whole_model(chosen), slice(None))

    def whole_draws(self, count: int, random: np.random.Generator) -> tuple[Floats, Floats, Floats]:
        """The paths by (draw, week, path), and each draw's volatility and fading."""
        names = ("volatility", ""), ("fading", "")
        volatility, fading = (self._whole_ladders[name] for name, _ in names)
        at = volatility.values.index(self.of_whole[names[0]])
        grid = list(product(volatility.values[max(at - 3, 0) : at + 4], fading.values))
        chosen = [{**self.of_whole, **dict(zip(names, each, strict=True))} for each in grid]
        worth = np.array([self._evidence_of_whole(each) for each in chosen])
        worth += [volatility.log_chance(v) + fading.log_chance(f) for v, f in grid]
        chance = np.exp(worth - worth.max()).cumsum()
        cell = np.searchsorted(chance / chance[-1], (np.arange(count) + 0.5) / count)
        drawn = [
            Posterior.near(*self._whole_model(chosen[each])).draws(times, random)[:, 0]
            for each, times in zip(*np.unique(cell, return_counts=True), strict=True)
        ]
        order = random.permutation(count)
        settings = np.array(grid)[cell[order]]
        return np.concatenate(drawn)[order], settings[:, 0], settings[:, 1]

    def _observed_places(self) -> list[Observed]:
        """A week that is high or low everywhere, as a holiday's is, says nothing of any one."""
        x, found = self.whole.mean, []
        for at, name in enumerate(self.local):
            each = self.series[name]
            counts, reported = (
                _on_grid(each, values[:, :-1], self.weeks, self.ahead)
                for values in (each.counts, each.reported)
            )
            everywhere = self.rates[name] * np.exp(x[..., 0])
            rate = everywhere * self.population[:, None] / self.population.sum()
            scale = np.exp(x[..., 1 + list(self.series).index(name)])
            own = Observed(counts, reported * scale, rate, _delay(each), (1, 2 + at), 0.1)
            even = own._replace(rate=everywhere * self.shares, scales=())
            expected = (even.by_delay(0 * self.places.mean).sum(axis=0) * own.exposure).sum(axis=0)
            doubt = self.of_whole["noise", name] ** -2
            exposure = own.exposure * (counts.sum(axis=0) + doubt) / (expected + doubt)
            found.append(own._replace(exposure=exposure))
        return found

    def local_scale_path(self, name: str, chosen: Chosen) -> Path:
        """As `scale_path`. Communities differ little in the anchor's scale, and more in others."""
        if len(self.local) == 1:
            return Path(1, 0, 1e-3, _REPORTING / (1 + (name == self.anchor)))
        sd = chosen["scale", name]
        return Path(0.9, 0, sd, sd / 0.44) if name == self.anchor else Path(1, 0, sd, _REPORTING)

    def _place_paths(self, chosen: Chosen) -> list[Path]:
        level, growth, sd = (chosen[name, ""] for name in ("level", "growth", "volatility"))
        push = self.push - self.whole_push
        scales = [self.local_scale_path(name, chosen) for name in self.local]
        lasting = Path(1, 0, _LASTING_MOVES * min(sd / 0.08, 1), chosen["lasting", ""])
        return [Path(level, growth, sd, 2 * sd, push), lasting, *scales]

    def _place_model(
        self, series: Sequence[Observed], chosen: Chosen
    ) -> tuple[Floats, list[Path], list[Observed]]:
        """As `_whole_model`, for these counts of the communities."""
        each = zip(self.local, series, strict=True)
        noisy = [own._replace(noise=chosen["noise", name]) for name, own in each]
        return self.places.mean, self._place_paths(chosen), noisy

    def _fit_places(self) -> None:
        self.places = Posterior.fitted(*self._place_model(self._observed_places(), self.of_places))

    def _evidence_of_places(self) -> Callable[[Chosen], float]:
        """On the communities with most counts, of which the rest could say little."""
        series = self._observed_places()
        size = np.sum([each.counts.sum(axis=1) for each in series], axis=0)
        largest = np.argsort(-size, kind="stable")[: 10 * _SAMPLE]
        some = largest[:: -(-len(largest) // _SAMPLE)]
        return lambda chosen: self._evidence(*self._place_model(series, chosen), some)

    def _evidence(
        self, x: Floats, paths: list[Path], series: list[Observed], places: slice | Ints
    ) -> float:
        """The log likelihood of some places' counts in the recent weeks."""
        first = max(self.weeks - self.ahead - _RECENT - LEAD, 0)

        def cut(values: float | Floats) -> Floats:
            return np.asarray(np.broadcast_to(values, x.shape[:2])[places, first:])

        late = np.arange(x.shape[1] - first) >= LEAD
        paths = [own._replace(sd=cut(own.sd), push=cut(own.push)) for own in paths]
        series = [
            s._replace(counts=cut(s.counts), exposure=cut(s.exposure) * late, rate=cut(s.rate))
            for s in series
        ]
        return Posterior.near(x[places, first:], paths, series).evidence
