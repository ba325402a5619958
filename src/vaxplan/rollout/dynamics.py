"""The multi-feature SEIR of Hou and Bidkhori (2024), for a batch of runs at once.

Arrays are (groups, runs), or (periods, runs) for what changes over time. An axis of length 1 is
shared by every run.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from vaxplan.arrays import Floats

Equations = Literal["conserving", "printed", "published"]
ContactSide = Literal["source", "both"]
STATES = ("S", "E", "I", "R", "C", "D", "V")
TINY = 1e-200  # stands in for an empty denominator


class State(NamedTuple):
    """People at the start of a period.

    Doses reach S, E and R in one proportion, and those whom a dose failed progress like the rest.
    So the undosed are the same share of all three, and that share stands for three more states.
    """

    susceptible: Floats
    exposed: Floats
    infected: Floats
    recovered: Floats
    cured: Floats
    dead: Floats
    protected: Floats
    undosed: Floats
    stock: Floats  # doses carried over, as (1, runs)

    def map(self, change: Callable[[Floats], Floats]) -> "State":
        return State(*map(change, self))


@dataclass(frozen=True, eq=False)
class Model:
    """Everything about an epidemic but who is vaccinated."""

    start: State
    onset: Floats
    recovery: Floats
    cure: Floats
    death: Floats
    contacts: Floats
    infection_probability: Floats
    supply: Floats
    minimum: Floats
    efficacy: Floats
    people: Floats  # by group, before any death
    equations: Equations = "conserving"
    mixing: ContactSide = "source"
    repeat_doses: bool = False
    carry_over: bool = False

    @property
    def groups(self) -> int:
        return len(self.onset)

    @property
    def periods(self) -> int:
        return len(self.infection_probability)

    @cached_property
    def leaving_exposed(self) -> Floats:
        return self.onset + self.recovery

    @cached_property
    def staying_infected(self) -> Floats:
        return 1 - (self.cure + self.death)

    def window(self, start: State, first: int, periods: int) -> "Model":
        """The next few periods, from a state that has been reached."""
        span = slice(first, first + periods)
        return replace(
            self,
            start=start,
            infection_probability=self.infection_probability[span],
            supply=self.supply[span],
            minimum=self.minimum[span],
        )


class Turn(NamedTuple):
    """What a policy sees when it gives out one period's doses."""

    period: int
    state: State
    eligible: Floats
    available: Floats
    minimum: Floats


Dosing = Callable[[Turn], Floats]
"""Doses by group and run: at most `eligible` in a group, and `available` in all."""
Factors = Callable[[int], Floats]
"""For a period, what each group's new exposures are multiplied by."""
Watcher = Callable[[Turn, Floats], None]
"""Called each period with the turn and the doses."""


@dataclass(frozen=True, eq=False)
class Trajectory:
    """One figure for each run."""

    peak_exposed: Floats
    peak_infected: Floats
    deaths: Floats
    exposures: Floats
    doses: Floats
    end: State


def total(by_group: Floats) -> Floats:
    return np.add.reduce(by_group, axis=0)  # type: ignore[no-any-return]


def mixing_pool(model: Model, state: State) -> Floats:
    """The people among whom infectious contacts fall: N - I, weighted by contacts under "both"."""
    about = model.people - state.dead - state.infected
    return np.maximum(total(about * model.contacts if model.mixing == "both" else about), TINY)


def force(model: Model, state: State, period: int, infectious: Floats) -> Floats:
    """The force of infection F, before it is capped at 1."""
    pressure = model.infection_probability[period] * total(model.contacts * infectious)
    common: Floats = pressure / mixing_pool(model, state)
    return common * model.contacts if model.mixing == "both" else common


def reproduction_number(model: Model, state: State, period: int) -> Floats:
    """R0(t) of eq. 6: the exposures that one exposed person causes in one period."""
    alive = model.people - state.dead
    contacts = total(alive * model.contacts) / np.maximum(total(alive), TINY)
    met = state.susceptible * model.contacts if model.mixing == "both" else state.susceptible
    chance = model.infection_probability[period] * total(met) / mixing_pool(model, state)
    return np.asarray(contacts * chance)


def advance(
    model: Model, state: State, period: int, doses: Floats | None, factor: Floats | None = None
) -> tuple[State, Floats]:
    """The next state, and the period's new exposures."""
    s, e, i, r, cured, dead, protected, undosed, stock = state
    u: Floats | float = 1.0
    us, ue, ur = s, e, r
    if doses is not None:
        coverage = doses / np.maximum(s + e + r, TINY)
        u = 1 - model.efficacy * coverage
        us, ue, ur = u * s, u * e, u * r
        protected = protected + model.efficacy * doses
        if not model.repeat_doses:
            undosed = np.minimum(np.maximum(undosed - coverage, 0) / np.maximum(u, TINY), 1)

    published = model.equations == "published"
    risk = force(model, state, period, ue if published else e)
    most = s if published else us
    x = np.minimum(risk * us, most)
    if factor is not None:
        x = np.minimum(factor * x, most)
    progressing = e if published else ue
    staying = ue - model.leaving_exposed * progressing
    recovering = model.recovery * progressing
    if model.equations == "printed":
        e, r = staying + u * x, ur + u * recovering
    else:
        e, r = staying + x, ur + recovering
    left = us - x
    if published:
        left, e = np.maximum(left, 0), np.maximum(e, 0)
    infected = model.staying_infected * i + model.onset * progressing
    cured, dead = cured + model.cure * i, dead + model.death * i
    return State(left, e, infected, r, cured, dead, protected, undosed, stock), x


def simulate(
    model: Model,
    policy: Dosing,
    runs: int = 1,
    factors: Factors | None = None,
    watch: Watcher | None = None,
) -> Trajectory:
    """Run a batch to the end. Nothing is kept by period, unless `watch` keeps it."""
    state = model.start.map(lambda people: people + np.zeros(runs))
    peak_exposed, peak_infected = total(state.exposed), total(state.infected)
    exposures, given = np.zeros(runs), np.zeros(runs)
    for period in range(model.periods):
        eligible = state.susceptible + state.exposed + state.recovered
        if not model.repeat_doses:
            eligible *= state.undosed
        available = state.stock[0] + model.supply[period]
        turn = Turn(period, state, eligible, available, model.minimum[period])
        doses = policy(turn)
        state, new = advance(model, state, period, doses, factors(period) if factors else None)
        used = total(doses)
        if model.carry_over:
            state = state._replace(stock=np.maximum(available - used, 0)[None])
        if watch:
            watch(turn, doses)
        given += used
        exposures += total(new)
        peak_exposed = np.maximum(peak_exposed, total(state.exposed))
        peak_infected = np.maximum(peak_infected, total(state.infected))
    deaths = total(state.dead - model.start.dead)
    return Trajectory(peak_exposed, peak_infected, deaths, exposures, given, state)


def onsets(model: Model, runs: int) -> tuple[Floats, State]:
    """With no vaccine: new cases by period and run, which is the flow from E to I, and the end."""
    state = model.start.map(lambda people: people + np.zeros(runs))
    cases = np.empty((model.periods, runs))
    for period in range(model.periods):
        cases[period] = total(model.onset * state.exposed)
        state, _ = advance(model, state, period, None)
    return cases, state


@dataclass(frozen=True)
class Classic:
    """The classic SEIR model, given by four rates per period. Arrays of rates make a batch.

    Attributes:
        onset: From exposed to infected.
        recovery: From exposed to recovered, without illness.
        cure: From infected to cured.
        death: From infected to dead.
    """

    onset: Floats | float
    recovery: Floats | float
    cure: Floats | float
    death: Floats | float

    @property
    def infectious_periods(self) -> Floats | float:
        """The mean time in E and I, so that R0 is this times beta times the people."""
        return (1 + self.onset / (self.cure + self.death)) / (self.onset + self.recovery)

    def simulate(
        self,
        beta: Floats | float,
        susceptible: Floats | float,
        exposed: Floats | float,
        periods: int,
    ) -> Floats:
        """Run the epidemic with no vaccine. The arguments are not checked.

        Args:
            beta: The chance per period that one infectious person exposes one susceptible person.
            susceptible: People at the start.
            exposed: People at the start. Nobody starts infected.
            periods: How many to run.

        Returns:
            S, E, I and R, C, D along the first axis, then periods from 0, then any batch.
        """
        g, sigma, theta, delta = self.onset, self.recovery, self.cure, self.death
        batch = np.broadcast(beta, susceptible, exposed, g, sigma, theta, delta).shape
        states = np.zeros((6, periods + 1, *batch))
        s, e, i, recovered, cured, dead = states
        s[0], e[0] = susceptible, exposed
        for t in range(periods):
            x = s[t] * np.minimum(beta * (e[t] + i[t]), 1)
            s[t + 1] = s[t] - x
            e[t + 1] = (1 - sigma - g) * e[t] + x
            i[t + 1] = (1 - theta - delta) * i[t] + g * e[t]
        recovered[1:] = sigma * e[:-1].cumsum(axis=0)
        time_infected = i[:-1].cumsum(axis=0)
        cured[1:], dead[1:] = theta * time_infected, delta * time_infected
        return states
