"""How infections spread: the past, replayed by the week under the case's mixing and doses given.

The counts say how many were infected in each community and week. The replay says who they were,
who is immune now, and what contacts would give the growth that was seen.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from vaxplan.arrays import Floats, ratio
from vaxplan.model.spread import Infected, Meeting, NaturalHistory, Parameters, Spread

_MOST_IN_A_WEEK = 0.8  # of those at risk
_WARM_UP = 8  # generations, to the first week's mix of ages
OUTCOMES_OF_COUNTS = ("infections", "admissions", "deaths")


@dataclass(frozen=True, eq=False)
class Past:
    """What a replay needs to know that is the same in every draw."""

    meeting: Meeting
    history: NaturalHistory
    cover: Floats  # as `History.cover` gives it, for each week and the one after
    counted: Floats  # (weeks,): the share of each week that is from the first day on
    imports: Floats  # (communities,): the weekly chance of infection from outside
    season: Floats  # (weeks + 1,): transmission, against that of the week before
    multiplier: Floats  # likewise, of outside contacts


class Week(NamedTuple):
    """One week of a replay. Arrays are by (age group, draw, community), or its last two."""

    caught: Floats  # the chance of infection, for one who is at risk
    infections: Floats
    push: Floats  # the change in weekly growth since the last, had people behaved the same


@dataclass(eq=False)
class Replay:
    """The state of some draws as a week starts. Arrays are as in `Week`."""

    past: Past
    given: Parameters
    week: int = 0
    susceptible: Floats = field(init=False)  # the share of those whom no dose shields
    never: Floats = field(init=False)  # the share who have not been infected since the first day
    shielded: Floats = field(init=False)  # people, with a first axis for the kind of cover
    mix: Floats = field(init=False)  # each age's share of the infectious
    contacts: Floats = field(init=False)

    def __post_init__(self) -> None:
        self.spread, self._efficacy = Spread(self.past.meeting, self.given), self.given.efficacy
        self._kept = self.given.kept("efficacy_half_life") ** 7
        self._lost = 1 - self.given.kept("immunity_half_life") ** 7
        self._counts, self.mix = self.given.counts, self.spread.everyone
        self.susceptible = 1 - self.given.named("immune")
        self.never = np.ones(self.mix.shape)
        self.contacts = self._rt = np.zeros(self.mix.shape[1:])
        self._covered, self.shielded = self._newly_covered()

    def _newly_covered(self) -> tuple[Floats, Floats]:
        """Those whom doses cover as this week starts, and those of them who are shielded."""
        new = self.past.cover[:, :, self.week, :, None]
        return new[-1].sum(axis=0), (new * self._efficacy).sum(axis=1)

    @property
    def at_risk(self) -> Floats:
        return np.asarray(self.susceptible * (self.past.meeting.people - self.shielded[0]))

    def meet(self, rt: Floats, generations: int = 1) -> Infected:
        """Find the contacts that give this Rt, and whom they infect."""
        at_risk = self.at_risk
        for _ in range(generations + _WARM_UP * (self.week == 0)):
            infected = self.spread.generation(at_risk, self.mix)
            self.mix = infected.mix(rt, self.spread.everyone)
        return infected

    def advance(self, infections: Floats, rt: Floats, generations: int = 1) -> Week:
        """Take a week with so many infections, which starts at this Rt."""
        infected = self.meet(rt, generations)
        push = self.push(infected)
        self.contacts, self._rt = infected.contacts(rt), rt
        at_risk = self.at_risk
        caught = np.minimum(ratio(infections * self.mix, at_risk), _MOST_IN_A_WEEK)
        return Week(caught, caught * at_risk, push)

    def push(self, infected: Infected) -> Floats:
        """As in `Week`."""
        past, growth = self.past, self.past.history.weekly_growth
        as_before = infected.rt(self.contacts * past.multiplier[self.week]) * past.season[self.week]
        return np.asarray(growth(as_before) - growth(self._rt))

    def not_imported(self, infections: Floats) -> Floats:
        """The share of a week's infections that were caught within the case: a tenth or more."""
        imported = self.past.imports * self.at_risk.sum(axis=0)
        return np.asarray(np.maximum(1 - ratio(imported, infections), 0.1))

    def outcome(self, name: str, caught: Floats, doses: bool = True) -> Floats:
        """The infections, admissions or deaths at this chance, with or without the doses given."""
        each, less = self._counts[name]
        people, kind = self.past.meeting.people, 0 if name == "infections" else -1
        if doses:
            people = people - less * self._covered - (1 - less) * self.shielded[kind]
        return np.asarray(caught * self.susceptible * each * people)

    def after_week(self, susceptible: Floats, caught: Floats) -> Floats:
        """The share who are susceptible once this week's infections and waning are counted."""
        part = self.past.counted[self.week]
        left = susceptible * (1 - part * caught)
        return np.asarray(left + part * self._lost * (1 - left))

    def end_week(self, caught: Floats) -> None:
        past, part = self.past, self.past.counted[self.week]
        unshielded = 1 - ratio(self.shielded[0], past.meeting.people)
        self.never = self.never * (1 - part * caught * unshielded)
        self.susceptible = self.after_week(self.susceptible, caught)
        self.week += 1
        if past.cover[0, :, : self.week + 1].any():
            covered, shielded = self._newly_covered()
            self._covered = self._covered + covered
            self.shielded = self.shielded * self._kept + shielded


class WithoutDoses:
    """The same weeks had no dose been given, and had people kept the same contacts."""

    def __init__(self, real: Replay) -> None:
        self._real = real
        self._susceptible: Floats | None = None  # until the first dose protects
        self._mix, self._ahead = real.mix, 0 * real.contacts
        self._each = {n: c[0] for n, c in real.given.counts.items() if n in OUTCOMES_OF_COUNTS}
        # By (all of it, or direct protection alone; draw).
        self.averted = {name: np.zeros((2, len(real.contacts))) for name in self._each}

    def advance(self, week: Week, rt: Floats) -> None:
        """Call it before the real week ends."""
        real, past = self._real, self._real.past
        if not past.cover[0, :, : real.week + 1].any():
            return
        if self._susceptible is None:
            self._susceptible, self._mix = real.susceptible, real.mix
        at_risk, growth = self._susceptible * past.meeting.people, past.history.weekly_growth
        infected = real.spread.generation(at_risk, self._mix)
        own = infected.rt(real.contacts)
        self._mix = infected.mix(own, real.spread.everyone)
        self._ahead = self._ahead + growth(own) - growth(rt)
        wanted = week.infections.sum(axis=0) * np.exp(self._ahead.clip(-30, 30)) * self._mix
        caught = np.minimum(ratio(wanted, at_risk), _MOST_IN_A_WEEK)
        part = past.counted[real.week]
        for name, each in self._each.items():
            suffered = real.outcome(name, week.caught)
            others = np.array([caught * at_risk * each, real.outcome(name, week.caught, False)])
            self.averted[name] += part * (others - suffered).sum(axis=(1, 3))
        self._susceptible = real.after_week(self._susceptible, caught)
