"""A finished campaign."""

import datetime
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from vaxplan.allocate.results.allocation import provenance
from vaxplan.allocate.results.columns import of_frame, summary_html
from vaxplan.arrays import Floats, Ints
from vaxplan.campaigns.results import frames
from vaxplan.campaigns.results.calendar import NOBODY
from vaxplan.campaigns.results.changes import Changes
from vaxplan.campaigns.results.timeline import Ranged, Strategy, with_ranges
from vaxplan.campaigns.setting import CampaignSetting
from vaxplan.campaigns.simulation.epidemic import Epidemic
from vaxplan.campaigns.supply.logistics import Logistics
from vaxplan.campaigns.supply.packing import Shipping
from vaxplan.campaigns.today.sampling import ScenarioCounts
from vaxplan.case.case import Case
from vaxplan.case.history import by_day_due
from vaxplan.errors import InputError
from vaxplan.estimation.summary import Summary
from vaxplan.model.outcomes import OUTCOMES
from vaxplan.phrases import ends, estimate, number

EASED_BY = 0.1
_ODD_DOSES = 1e-3  # of the supply
_WORTH_EASING = 1e-3  # of the outcome; the search for `optimal` is no surer than that


@dataclass(frozen=True)
class Easing:
    """What the strategy would do with a tenth more of one limit: doses, clinics or uptake."""

    limit: str
    more_doses: float  # that it would then use
    averted: dict[str, Ranged]  # by outcome


@dataclass(frozen=True, eq=False, repr=False)
class Campaign:
    """What `vaxplan.campaign` returns: this week's order, and the weeks after it.

    `headline` is the answer in a sentence. `orders`, `schedule`, `calendar`, `trajectory`,
    `outcomes`, `stock`, `books`, `communities` and `immunity` are pandas frames, as is
    `given_against_planned` after a signed week. `immune_at` gives the table for
    a later week's case, and `holds_back` names the limit that costs most. `best_order` and
    `optimal` are the best found, and never proven. Read `warnings` before relying on any of them.
    """

    setting: CampaignSetting
    logistics: Logistics
    strategies: tuple[Strategy, ...]  # those that were asked for
    chosen: Strategy  # the one ordered for
    baseline: Strategy  # no vaccine, whether or not it was asked for
    easings: tuple[Easing, ...]  # for the chosen strategy
    changes: Changes | None  # since the last signed week
    scenarios: ScenarioCounts
    epidemic: Epidemic  # in the scenarios that are reported
    today: Summary | None  # where that comes from counts
    warnings: tuple[str, ...]
    notes: tuple[str, ...]
    timings: dict[str, float]

    @property
    def case(self) -> Case:
        return self.setting.case

    @property
    def minimise(self) -> str:
        return self.setting.minimise

    @property
    def start(self) -> datetime.date:
        return self.setting.inputs.settings.start

    @property
    def strategy(self) -> str:
        """The name of the one ordered for."""
        return self.chosen.name

    @property
    def shipping(self) -> Shipping:
        return self.chosen.scored.shipping

    @property
    def shipments(self) -> Ints:
        """Doses by (week, community), of all brands together."""
        return np.asarray(self.shipping.doses.sum(axis=1))

    @property
    def supplied(self) -> float:
        """The doses in stock or to be delivered, with any that are reserved."""
        return float(self.setting.books.opening.sum() + self.setting.books.arriving.sum())

    @property
    def expiring(self) -> float:
        """The doses that expire unused in this plan, or 0 if they are only odd ones."""
        expired = float(self.shipping.expired.sum())
        return expired * (expired >= max(_ODD_DOSES * self.supplied, 1))

    @property
    def compared(self) -> tuple[Strategy, ...]:
        """The strategies, with no vaccine first."""
        return (self.baseline, *(each for each in self.strategies if each.name != "none"))

    def __getitem__(self, name: str) -> Strategy:
        return {each.name: each for each in self.compared}[name]

    @property
    def holds_back(self) -> str | None:
        """`doses`, `clinics` or `uptake`: where a tenth more would save most. None if nowhere."""
        saved = {each.limit: each.averted[self.minimise].mean for each in self.easings}
        least = _WORTH_EASING * self.chosen.tally.mean(self.minimise)
        most = max(saved, key=saved.__getitem__, default=None)
        return most if most and saved[most] > least else None

    def chance_over_beds(self, strategy: Strategy) -> float | None:
        """That a week of the plan or follow-up needs more beds than there are, if that is known."""
        if (beds := self.setting.inputs.all_beds) is None:
            return None
        tally = strategy.tally
        return min(float(tally.probability @ (tally.dated["beds"].max(axis=0) > beds)), 1.0)

    def net_cost(self, strategy: Strategy) -> float | None:
        """That of all doses in stock or delivered, used or not, less that of admissions averted."""
        costs = self.setting.costs
        if costs.dose is None:
            return None
        spent = costs.dose * self.supplied * (strategy.name != "none")
        if not costs.admission:
            return spent
        return spent - costs.admission * strategy.averted(self.baseline)["admissions"].mean

    def beds_and_costs(self, strategy: Strategy) -> dict[str, float | None]:
        """A strategy's figures on beds, and on money if the case has costs."""
        peak, deaths = strategy.peak_beds, strategy.averted(self.baseline).get("deaths")
        figures = {"peak_beds": peak and peak.mean}
        figures["chance_over_beds"] = self.chance_over_beds(strategy)
        if (cost := self.net_cost(strategy)) is not None:
            each = cost / deaths.mean if deaths and deaths.mean > 0 else None
            figures |= {"net_cost": cost, "cost_per_death_averted": each}
        return figures

    @property
    def headline(self) -> str:
        """The answer in one sentence."""
        averted = self.chosen.averted(self.baseline)[self.minimise]
        mean, spread = estimate(averted.mean), ends(*averted)
        spread = f" (90% range {spread})" * bool(spread)
        follow_weeks = self.setting.inputs.settings.follow_weeks
        after = f" and the {follow_weeks} after" * bool(follow_weeks)
        return (
            f"Ship {number(float(self.shipments[0].sum()))} doses for the week of {self.start}; "
            f"over {self.logistics.weeks} weeks{after}, {number(self.chosen.doses)} doses avert "
            f"about {mean} {OUTCOMES[self.minimise].label.lower()}{spread}."
        )

    @cached_property
    def second_doses_by_day(self) -> Floats:
        """This week's, in people, by (day on which they fall due, brand, community)."""
        return by_day_due(self.setting.history, self.chosen.schedule.second[0].sum(axis=2))

    @property
    def second_doses_needed(self) -> list[dict[str, Any]]:
        """The second doses that this plan gives late or never, by the week they are due."""
        more = np.diff(np.maximum.accumulate(self.chosen.behind), axis=0, prepend=0)
        return [
            {
                "date": str(self.start + datetime.timedelta(7 * int(week))),
                "brand": self.setting.inputs.brands.names[brand],
                "people": float(more[week, brand]),
            }
            for week, brand in np.argwhere(more >= NOBODY)
        ]

    def _holdings(self) -> dict[str, Ints]:
        own = {
            "held": self.shipping.held.sum(axis=0),
            "to_send_back": self.shipping.sent_back.sum(axis=0),
        }
        count = self.setting.inputs.counted
        return own if own["held"].any() or (count and (count.rows.community >= 0).any()) else {}

    def __repr__(self) -> str:
        return f"<Campaign {self.case.name!r} ({self.strategy}): {self.headline}>"

    def _repr_html_(self) -> str:
        rows = self.outcomes.assign(strategy=[each.label for each in self.compared])
        sheet = of_frame(rows, "strategy", "doses", *OUTCOMES)
        lines = [self.headline, f"Ordered for: {self.chosen.label}."]
        if self.scenarios.searched:
            lines.append("The best found is not proven best.")
        remarks = [f"Warning: {warning}" for warning in self.warnings]
        return summary_html(self.case.name, lines, sheet, "outcomes", remarks)

    def to_dict(self) -> dict[str, Any]:
        """What `campaign --json` prints."""
        case, chosen, given = self.case, self.chosen, self.setting.given_against_planned()
        inputs, books = self.setting.inputs, self.setting.books
        return {
            "format": 1,
            "name": case.name,
            "start": str(self.start),
            "weeks": self.logistics.weeks,
            "follow_weeks": self.setting.inputs.settings.follow_weeks,
            "estimate": self.today and self.today.to_dict(),
            "minimise": self.minimise,
            "strategy": self.strategy,
            "strategies": [
                {
                    "name": each.name,
                    "doses": each.doses,
                    **with_ranges(each.outcomes),
                    "with_follow_up": with_ranges(each.with_follow_up),
                    **self.beds_and_costs(each),
                    "peak_beds_range": each.peak_beds and list(each.peak_beds[1:]),
                    "order": None if each.order is None else [list(tier) for tier in each.order],
                }
                for each in self.strategies
            ],
            "averted": [
                {"against": each.name, **with_ranges(chosen.averted(each))}
                for each in self.compared
                if each is not chosen
            ],
            "this_week": dict(zip(inputs.ids, self.shipments[0].tolist(), strict=True)),
            **{
                key: dict(zip(inputs.ids, doses.tolist(), strict=True))
                for key, doses in self._holdings().items()
            },
            "this_week_by_brand": {
                brand: dict(zip(inputs.ids, doses.tolist(), strict=True))
                for brand, doses in zip(inputs.brands.names, self.shipping.doses[0], strict=True)
            },
            "stock": float(books.opening.sum()),
            "books": {
                name: float(own.sum()) for name, own in books.entries.items() if name != "stock"
            },
            "expired": float(self.shipping.expired.sum()),
            "reserved": self.setting.reserved,
            "calendar": chosen.calendar,
            "second_doses_owed": float(
                self.setting.history.due(1 + inputs.brands.interval.max())[-1].sum()
            ),
            "second_doses_uncovered": float(chosen.behind[-1].sum().round(6)),
            "second_doses_needed": self.second_doses_needed,
            "second_doses_from": {
                str(self.start + datetime.timedelta(day)): people
                for day, people in enumerate(self.second_doses_by_day.sum(axis=(1, 2)).tolist())
                if people
            },
            "given_against_planned": given,
            "changes": self.changes and self.changes.to_dict(),
            "holds_back": self.holds_back,
            "easing": [
                {
                    "limit": each.limit,
                    "eased_by": EASED_BY,
                    "more_doses": each.more_doses,
                    "averted": with_ranges(each.averted),
                }
                for each in self.easings
            ],
            "population": case.population,
            "sampled": case.sampled or self.scenarios.fresh,
            "scenarios": vars(self.scenarios),
            "warnings": list(self.warnings),
            "notes": list(self.notes),
            **provenance(case),
            "timings": self.timings,
        }

    @cached_property
    def schedule(self) -> pd.DataFrame:
        """People given first and second doses, by strategy, week, community, cell and brand."""
        return frames.schedule_frame(self.setting, self.strategies)

    @cached_property
    def orders(self) -> pd.DataFrame:
        """The doses to ship, by week, community and brand, in whole packs."""
        return frames.orders_frame(self.setting, self.shipping.doses)

    @cached_property
    def calendar(self) -> pd.DataFrame:
        """For each strategy's tiers, the week in which each opens and in which it is served."""
        return frames.calendar_frame(self.strategies)

    @cached_property
    def trajectory(self) -> pd.DataFrame:
        """Outcomes by strategy and week of infection, new and so far, with 90% ranges."""
        return frames.trajectory_frame(self.setting, self.strategies)

    @cached_property
    def outcomes(self) -> pd.DataFrame:
        """Each strategy's outcomes, and how many fewer the one ordered for has, with 90% ranges."""
        return frames.outcomes_frame(
            self.compared, self.chosen, map(self.beds_and_costs, self.compared)
        )

    @cached_property
    def stock(self) -> pd.DataFrame:
        """By week and brand: doses delivered, used, expired and left, and what stops more."""
        return frames.stock_frame(self.setting, self.chosen)

    @cached_property
    def books(self) -> pd.DataFrame:
        """By earlier week and brand: doses delivered, given, wasted, expired, lost and left."""
        return frames.books_frame(self.setting)

    @cached_property
    def communities(self) -> pd.DataFrame:
        """Each community's order this week, and its doses and outcomes over the campaign."""
        rows = frames.communities_frame(self.setting, self.chosen, self.baseline, self.shipments)
        return rows.assign(**self._holdings())

    @cached_property
    def immunity(self) -> pd.DataFrame:
        """The share immune as each week starts, by community and age: a mean over the scenarios.

        It counts `immune` and those infected since. `administered` carries the doses.
        """
        return frames.immunity_frame(
            self.setting, self.epidemic.mean_immune(self.chosen.schedule.cover)
        )

    def immune_at(self, week: int) -> pd.DataFrame:
        """The share immune as a week starts, as the table of an `[[uncertainty]]` block.

        Each community has up to ten rows with their probabilities, from its least immune
        scenarios to its most. Their mean is that of `immunity`.

        Raises InputError unless the week is from 1 to the one after the last.
        """
        if not 1 <= week <= self.logistics.weeks + 1:
            raise InputError(f"week is {week}; expected 1 to {self.logistics.weeks + 1}.")
        immune = 1 - self.epidemic.after(week - 1, self.chosen.schedule.cover).susceptible
        return frames.immune_rows(self.setting, self.epidemic, immune)

    @cached_property
    def given_against_planned(self) -> pd.DataFrame | None:
        """Doses planned and given, by week, community, age and brand. None in a first week."""
        return frames.given_frame(self.setting)
