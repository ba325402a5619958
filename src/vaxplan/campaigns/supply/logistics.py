"""What limits a schedule: the lots, the clinics, the willing and the second doses."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from vaxplan.arrays import Flags, Floats, Ints
from vaxplan.campaigns.simulation.epidemic import Cover
from vaxplan.campaigns.supply.serving import Clinics, Queue, Step, Supply, serve
from vaxplan.case.books import earliest_first
from vaxplan.case.brands import Brands
from vaxplan.case.history import by_age
from vaxplan.errors import SolverError

_ROUNDING = 1e-7  # as a share of a limit, and in people
_NO_QUOTA = np.zeros((0, 0, 0))


@dataclass(frozen=True, eq=False)
class Logistics:
    """A campaign's doses, clinics and willing people. Visits are laid out as in `Schedule`."""

    brands: Brands
    preferred: Ints  # the brands, in the order in which a tier takes them
    # By (depot, brand, week, lot): the doses that arrive, with the stock. There is one depot for
    # all, or else each community has its own.
    lots: Floats
    last_week: Ints  # (lots,): the last that each serves, from the earliest
    held: Floats  # (brands, communities, lots): the part of the stock that is there already
    capacity: Floats  # (communities,): visits in a week
    waiting: Floats  # (communities, cells): the willing who have had no dose
    floor: Floats  # (communities, cells): those of them whom the floors on ages need
    overall_floor: Floats  # (communities,): the same, for the floor on all ages together
    per_visit: Floats  # (brands, communities, cells): doses
    severity: Floats  # (communities, age groups, groups): multipliers with a mean of 1
    due: Floats  # the second doses that fall due, for those who began before the start
    before: Cover  # whom earlier doses covered, week by week up to and with the first
    coming: Cover  # and whom they cover after that
    opening: int  # the first week with first doses, from 0
    hold_back: bool  # whether a first dose needs its second to be covered

    @property
    def weeks(self) -> int:
        return len(self.due)

    @property
    def arrived(self) -> Floats:
        """Doses so far, by week."""
        return np.asarray(self.lots.sum(axis=(0, 1, 3)).cumsum())

    @cached_property
    def allowed(self) -> Flags:
        """By (brand, cell)."""
        return self.brands.allowed.repeat(self.severity.shape[2], axis=1)

    @property
    def open_weeks(self) -> Flags:
        """By (week, brand), whether a course may begin."""
        week = np.arange(self.weeks)[:, None]
        in_time = week + self.brands.interval * self.hold_back < self.weeks
        return np.asarray((week >= self.opening) & in_time)

    def doses(self, visits: Floats) -> Floats:
        """By (week, brand, community)."""
        return np.asarray(np.einsum("wbck,bck->wbc", visits, self.per_visit))

    def by_depot(self, visits: Floats) -> Floats:
        """Their doses by (depot, brand, week)."""
        doses = self.doses(visits).T
        return np.array(doses.sum(axis=0)[None] if len(self.lots) == 1 else doses, order="C")

    def following(self, first: Floats) -> Floats:
        """The second doses of these first doses, each on time."""
        second = np.zeros_like(first)
        for brand, interval in enumerate(self.brands.interval):
            if interval:
                second[interval:, brand] = first[:-interval, brand]
        return second

    @cached_property
    def owed(self) -> Floats:
        """The second doses that are `due`, each in its week or as soon after as can be."""
        return self._served([], _NO_QUOTA, False).second if self.due.any() else self.due

    @cached_property
    def room(self) -> Floats:
        """Visits by (week, community) that the owed doses leave."""
        return np.asarray(np.maximum(self.capacity - self.owed.sum(axis=(1, 3)), 0))

    @cached_property
    def _owed_doses(self) -> Floats:
        return self.by_depot(self.owed)

    def served(self, steps: Sequence[Step], quota: Floats | None = None) -> "Schedule":
        """As many first doses in each week as can be given. `quota` is as in `Supply`."""
        steps = [step._replace(opens=max(step.opens, self.opening)) for step in steps]
        clinics = self._served(steps, _NO_QUOTA if quota is None else quota, self.hold_back)
        return Schedule(self, clinics.first, None if self.hold_back else clinics.second)

    def _served(self, steps: Sequence[Step], quota: Floats, booking: bool) -> Clinics:
        due = self.due[: 0 if booking else None].copy()
        everyone = Step.all_of(np.full(self.waiting.shape, not booking))
        queue = Queue.of([everyone, *steps], len(self.lots))
        room = self.room.copy() if booking else np.tile(self.capacity, (self.weeks, 1))
        used = self._owed_doses.copy() if booking else np.zeros(self.lots.shape[:3])
        brands = self.preferred, self.brands.interval, self.allowed, self.per_visit
        clinics = Clinics(room, self.waiting.copy(), np.zeros(self.due.shape), 0 * due, due)
        serve(queue, Supply(self.lots, self.last_week, used, quota, *brands), clinics)
        return clinics

    def run_down(self, lots: Floats, used: Floats) -> tuple[Floats, Floats]:
        """What is drawn from each lot, and what expires as each week starts.

        `lots` and the first are by (..., week, lot), and `used` and the second by (..., week). What
        cannot be drawn in its week is drawn later.
        """
        drawn, expired, stock = np.zeros_like(lots), np.zeros_like(used), 0 * lots[..., 0, :]
        wanted = 0 * used[..., 0]
        for week in range(self.weeks):
            stock = stock + lots[..., week, :]
            expired[..., week] = stock @ (self.last_week < week)
            stock *= self.last_week >= week
            drawn[..., week, :] = earliest_first(stock, wanted + used[..., week])
            wanted = (wanted + used[..., week] - drawn[..., week, :].sum(axis=-1)).clip(0)
            stock -= drawn[..., week, :]
        return drawn, expired

    def by_first_dose(self, slope: Cover) -> Floats:
        """A derivative by the cover, as one by each first dose with its second on time."""
        by_dose = np.zeros((2, self.weeks, *slope.shape[1:2], *slope.shape[3:]))
        for brand, effect in enumerate(self.brands.first_effect):
            own = slope[:, brand, self.brands.delay[brand] :][:, : self.weeks]
            lag = self.brands.interval[brand]
            by_dose[:, :, brand] = effect * own
            by_dose[:, : max(self.weeks - lag, 0), brand] += (1 - effect) * own[:, lag:]
        plain, weighted = by_dose.swapaxes(-1, -2)[..., None]
        return np.asarray(plain + weighted * self.severity).reshape(self.due.shape)


@dataclass(frozen=True, eq=False)
class Schedule:
    """First and second doses, in people by (week, brand, community, cell)."""

    logistics: Logistics
    first: Floats
    as_possible: Floats | None = None  # the second doses, unless each follows its first on time

    @cached_property
    def second(self) -> Floats:
        if self.as_possible is not None:
            return self.as_possible
        return self.logistics.following(self.first) + self.logistics.owed

    @cached_property
    def used(self) -> Floats:
        """Doses by (week, brand, community)."""
        return self.logistics.doses(self.first + self.second)

    @property
    def expired(self) -> Floats:
        """Doses by (depot, brand, week)."""
        logistics = self.logistics
        return logistics.run_down(logistics.lots, logistics.by_depot(self.first + self.second))[1]

    @property
    def cover(self) -> Cover:
        logistics, brands = self.logistics, self.logistics.brands
        effect, cover = brands.first_effect[:, None, None], logistics.coming.copy()
        courses = by_age(effect * self.first + (1 - effect) * self.second, logistics.severity)
        for brand, delay in enumerate(brands.delay):
            cover[:, brand, delay : delay + logistics.weeks] += courses[:, brand]
        return cover

    def check(self) -> None:
        """Raise SolverError if it breaks a limit by more than rounding."""
        logistics, first, visits = self.logistics, self.first, self.first + self.second
        used, closed = logistics.by_depot(visits), ~logistics.open_weeks[..., None, None]
        drawn = logistics.run_down(logistics.lots, used)[0].sum(axis=-1)
        limits = {
            "the supply": (used.cumsum(axis=-1), drawn.cumsum(axis=-1)),
            "a clinic's capacity": (visits.sum(axis=(1, 3)), logistics.capacity),
            "the willing": (first.sum(axis=(0, 1)), logistics.waiting),
            "a brand's weeks or ages": (
                first * (closed | ~logistics.allowed[:, None]),
                np.zeros(1),
            ),
            "the floor of zero": (-first, np.zeros(1)),
        }
        for name, (taken, most) in limits.items():
            if not (taken <= most * (1 + _ROUNDING) + 100 * _ROUNDING).all():
                raise SolverError(f"A schedule passed {name}.")
