"""The keys of a rollout case."""

from collections.abc import Iterable, Iterator
from typing import Annotated, Literal

from pydantic import BeforeValidator, Field, PlainSerializer, PlainValidator, StrictBool

from vaxplan.case.schema.parameter import DOSES, SHARE, CaseSection, Range, Rate, Share, Text, Texts
from vaxplan.case.schema.settings import SUM_TOLERANCE
from vaxplan.limits import MAX_ROLLOUT_PERIODS
from vaxplan.rollout.adjoint import Aim
from vaxplan.rollout.dynamics import ContactSide, Equations
from vaxplan.rollout.rules import OPTIMISERS, RULES
from vaxplan.tables.names import fold

MAX_RUNS = 10_000
MAX_GROUP_RUNS = 1_000_000
MAX_LOOK_AHEAD = 52
START_KEYS = ("susceptible", "exposed", "infected", "recovered", "cured", "vaccinated")
PERIOD_KEYS = ("infection_probability", "doses_per_period", "min_doses_per_period")
OUTFLOWS = (("onset", "recovery", "exposed"), ("cure", "death", "infected"))


def _one_or_many(allowed: Range) -> PlainValidator:
    def read(value: object) -> float | tuple[float, ...]:
        if not isinstance(value, list | tuple):
            return allowed.read(value)
        numbers = []
        for place, item in enumerate(value):
            try:
                numbers.append(allowed.read(item))
            except ValueError as error:
                raise ValueError(f"item {place} (counting from 0): {error}") from None
        return tuple(numbers)

    return PlainValidator(read)


def _whole(low: int, high: int) -> BeforeValidator:
    return BeforeValidator(Range(low, high, whole=True).read)


_AS_GIVEN = PlainSerializer(lambda value: value)
Shares = Annotated[float | tuple[float, ...], _one_or_many(SHARE), _AS_GIVEN]
Counts = Annotated[float | tuple[float, ...], _one_or_many(DOSES), _AS_GIVEN]


class SensitivityClass(CaseSection):
    """People who fall ill, recover and die at the same rates."""

    name: Text
    share: Share
    onset: Share
    recovery: Share
    cure: Share
    death: Share


class ContactClass(CaseSection):
    """People who have the same number of contacts."""

    name: Text
    share: Share
    contacts: Rate


class Deviation(CaseSection):
    """The keys that say how new exposures stray from the model's estimate."""

    factors: tuple[Rate, ...]
    probability: tuple[Share, ...] | None = None
    runs: Annotated[int, _whole(1, MAX_RUNS)] = 50
    reliability: Share = 0.95


TABLE_14 = Deviation(factors=(0.9, 0.95, 1, 1.05, 1.1), probability=(0.05, 0.2, 0.5, 0.2, 0.05))


class OwnStrategy(CaseSection):
    """The keys of a user's own strategy."""

    name: Text
    order: Texts | None = None
    schedule: Text | None = None


class RolloutSettings(CaseSection):
    """The `[rollout]` section."""

    equations: Equations = "conserving"
    mixing: ContactSide = "source"
    periods: Annotated[int, _whole(1, MAX_ROLLOUT_PERIODS)]
    period_name: Literal["period", "day", "week", "month"] = "period"
    infection_probability: Shares
    susceptible: Counts
    exposed: Counts
    infected: Counts = 0.0
    recovered: Counts = 0.0
    cured: Counts = 0.0
    vaccinated: Counts = 0.0
    doses_per_period: Counts
    min_doses_per_period: Counts = 0.0
    efficacy: Share
    repeat_doses: StrictBool = False
    carry_over: StrictBool = False
    look_ahead: Annotated[int, _whole(1, MAX_LOOK_AHEAD)] = 4
    minimise: Aim = "exposures"
    strategies: Texts = ()
    seed: Annotated[int, _whole(0, 2**53)] = 0
    deviation: Deviation | None = None
    sensitivity: tuple[SensitivityClass, ...]
    contact: tuple[ContactClass, ...]
    strategy: tuple[OwnStrategy, ...] = ()

    def names(self, kind: str) -> list[str]:
        """Those of the `sensitivity` classes, or of the `contact` classes."""
        return [one.name for one in getattr(self, kind)]


class StudySection(CaseSection):
    """The keys of `[study]`."""

    strategies: Texts = ("CxS", "S1C2", "C1S2")
    grid: dict[str, object] = Field(default_factory=dict)


class RolloutKeys(CaseSection):
    """All the keys of a rollout case."""

    format: Literal[1] = 1
    name: Text = "Rollout"
    rollout: RolloutSettings
    study: StudySection | None = None


Faults = Iterator[tuple[str, str]]  # each one's key, and what is wrong there


def share_fault(key: str, shares: Iterable[float]) -> Faults:
    if abs((added := sum(shares)) - 1) > SUM_TOLERANCE:
        yield key, f"the values add up to {added:.6g}; expected 1"


def outflow_fault(key: str, rates: str, rate: float, state: str) -> Faults:
    if rate >= 1:
        fault = f"{rates} is {rate:.6g}, which would empty the {state} state in one period"
        yield key, f"{fault}; expected less than 1. Use a shorter period, and rates per that period"


def faults(settings: RolloutSettings) -> Faults:
    """What is wrong between keys that are each valid."""
    for kind in ("sensitivity", "contact"):
        yield from share_fault(f"rollout.{kind}.share", (c.share for c in getattr(settings, kind)))
        yield from _repeats(f"rollout.{kind}.name", settings.names(kind))
    for place, one in enumerate(settings.sensitivity):
        key = f"rollout.sensitivity.{place}"
        for first, second, state in OUTFLOWS:
            rate = getattr(one, first) + getattr(one, second)
            yield from outflow_fault(key, f"{first} + {second}", rate, state)

    groups = len(settings.sensitivity) * len(settings.contact)
    for key in (*PERIOD_KEYS, *START_KEYS):
        length, each = (settings.periods, "period") if key in PERIOD_KEYS else (groups, "group")
        if isinstance(given := getattr(settings, key), tuple) and len(given) != length:
            wanted = f"a single number, or {length:,} (one for each {each})"
            yield f"rollout.{key}", f"the list has {len(given):,} values; expected {wanted}"

    if deviation := settings.deviation:
        if deviation.runs * groups > MAX_GROUP_RUNS:
            yield "rollout.deviation.runs", f"runs x groups passes the limit of {MAX_GROUP_RUNS:,}"
        if not deviation.factors:
            yield "rollout.deviation.factors", "expected at least one factor"
        if (chances := deviation.probability) is not None:
            key, count = "rollout.deviation.probability", len(deviation.factors)
            yield from share_fault(key, chances)
            if len(chances) != count:
                fault = f"the list has {len(chances)} values; expected {count}"
                yield key, f"{fault} (one for each of factors)"

    names = [*RULES, *OPTIMISERS, *(own.name for own in settings.strategy)]
    yield from _repeats("rollout.strategy.name", names)
    for place, own in enumerate(settings.strategy):
        if (own.order is None) == (own.schedule is None):
            yield f"rollout.strategy.{place}", "expected either order or schedule"


def _repeats(key: str, names: list[str]) -> Faults:
    seen = set()
    for name in names:
        if fold(name) in seen:
            yield key, f"'{name}' is already taken; each needs a name of its own"
        seen.add(fold(name))
