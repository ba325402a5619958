"""A strategy's calendar: who is in each tier, and when it opens and is served."""

import datetime
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from vaxplan.arrays import Floats
from vaxplan.campaigns.setting import CampaignSetting
from vaxplan.campaigns.supply.logistics import Schedule
from vaxplan.campaigns.supply.rules import Rules
from vaxplan.case.tiers import UP_TO_FLOOR, Order, Tier
from vaxplan.phrases import joined

NOBODY = 0.5  # people or doses; a schedule is not rounded


@dataclass(frozen=True, eq=False)
class Turn:
    """One tier's turn."""

    tier: Tier
    names: tuple[str, ...]  # as `campaign.priority` takes them
    who: str  # in words, which it takes too
    announced: datetime.date | None  # the signed week that opened it
    opens: datetime.date | None  # the first week with doses for it in this plan
    served: datetime.date | None
    willing: float  # and still waiting at the start
    begun: float  # people who had a dose before the start
    first: Floats  # people given a first dose, by (week, community)
    opens_in: int  # communities in which it has doses in its first week
    lives_in: int  # communities in which any of it wait

    @property
    def now(self) -> bool:
        return not self.done and bool(self.first[0].sum() >= min(NOBODY, self.willing / 2) > 0)

    @property
    def done(self) -> bool:
        """Whether all its willing had a first dose before the start."""
        return self.willing < NOBODY <= self.begun

    def row(self) -> dict[str, Any]:
        """As `calendar.csv` has it."""
        opens = self.announced or self.opens
        return {
            "who": ", ".join(self.names) + UP_TO_FLOOR * self.tier.to_floor,
            "opens": opens and str(opens),
            "served": self.served and str(self.served),
            "willing": self.willing,
            "first_doses": float(self.first.sum()),
        }


def turns(setting: CampaignSetting, schedule: Schedule, order: Order | None) -> list[Turn]:
    """A schedule with no order has one for each cell, by when it opens."""
    cells, waiting, begun = setting.inputs.cells, schedule.logistics.waiting, setting.history.begun
    spoken_for = set(np.flatnonzero(~setting.offered).tolist())
    nobody, ordered = set(spoken_for), order is not None
    if order is None:
        unopened = (np.einsum("wbck->wk", schedule.first).cumsum(axis=0) < NOBODY).sum(axis=0)
        order = tuple(
            Tier((k,)) for k in np.argsort(unopened, kind="stable").tolist() if waiting[:, k].any()
        )
    signed = setting.inputs.record.weeks[::-1]
    found: list[Turn] = []
    for whole, (step, own, so_far) in zip(
        order, Rules(schedule.logistics).by_tier(order, schedule.first), strict=True
    ):
        tier = Tier(
            tuple(cell for cell in whole.cells if cell not in nobody),
            tuple(at for at in whole.local if at[1] not in nobody),
            whole.to_floor,
        )
        if not tier or (tier.to_floor and own.sum() < NOBODY):
            continue
        first = np.zeros((len(so_far), len(waiting)))
        np.add.at(first.T, step.place, np.diff(so_far, axis=0, prepend=0).T)
        given, willing, earlier = so_far.sum(axis=1), own.sum(), begun[step.place, step.cell].sum()
        # Part of a person may be left of a tier that was served before the start.
        is_open = (given >= min(NOBODY, willing / 2)) & (
            willing > 0 and not willing < NOBODY <= earlier
        )
        is_served = is_open & (given > willing - NOBODY)
        there = np.bincount(step.place, own, len(waiting)) >= NOBODY
        skipped = spoken_for if ordered else set()
        who = in_words(setting, cells.parts(tier, skipped), spoken_for - nobody)
        names = cells.spelt(tier, skipped)
        spoken_for = spoken_for | set(() if tier.to_floor or not ordered else tier.cells)
        if len(names) > 1 and len(spoken_for) == len(cells) and not tier.local:
            who = "everyone else" if found else "everyone"
        opened = [week.start for week in signed if _covers(week.announced, tier, waiting.shape)]
        found.append(
            Turn(
                tier,
                names,
                who + UP_TO_FLOOR * tier.to_floor,
                min(opened) if opened and opened[0] == signed[0].start else None,
                setting.dates[is_open.argmax()].item() if is_open.any() else None,
                setting.dates[is_served.argmax()].item() if is_served.any() else None,
                float(willing),
                float(earlier),
                first,
                int((first[is_open.argmax(), there] > 1e-6).sum()),
                int(there.sum()),
            )
        )
    return found


def _covers(announced: Order, tier: Tier, shape: tuple[int, ...]) -> bool:
    members = [each.members(shape) for each in announced]
    return bool(members) and bool(np.any(members, axis=0)[tier.members(shape)].all())


def in_words(
    setting: CampaignSetting, parts: Iterable[tuple[int | None, str]], earlier: Collection[int] = ()
) -> str:
    """From names, each with any community. `earlier` are the cells of the tiers before."""
    cells, present = setting.inputs.cells, setting.inputs.people.sum(axis=0) > 0
    words = cells.in_words | {"": "everyone"}
    for group, ages in zip(cells.groups[:-1], present.T, strict=False):
        if ages.sum() == 1:  # its one age group goes without saying
            words[f"{group}/{cells.age_groups[ages.argmax()]}"] = group
    return joined(
        [
            "the rest of " * any(cell in earlier for cell in cells.named.get(name, ()))
            + words[name]
            + ("" if place is None else f" in {cells.places.names[place]}")
            for place, name in parts
        ]
    )
