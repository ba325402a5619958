"""Sharing a supply between communities to minimise an outcome, such as deaths."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from vaxplan.allocate.allocator import SPENDABLE, Allocator, Decision
from vaxplan.allocate.burden import Burdens
from vaxplan.allocate.priority import NEAR, OutcomeOrders, finalists
from vaxplan.allocate.results.allocation import FairSharePrice
from vaxplan.allocate.results.invitations import Priority
from vaxplan.allocate.supply.limits import SUGGESTED_SHARE, Reach, keeps
from vaxplan.allocate.supply.packs import Packs
from vaxplan.allocate.supply.queues import EVERYDAY_RULES, Queue, everyday_priority
from vaxplan.arrays import Floats, Ints
from vaxplan.model.outcomes import Burden
from vaxplan.outcome.search import OutcomeSearch
from vaxplan.parallel.workers import Workers
from vaxplan.solve.knapsack import fits
from vaxplan.solve.pricing import Combination
from vaxplan.solve.response import Vaccination
from vaxplan.solve.subproblem import StoppingRule

_PACK_ROUNDS = 4
_SLIGHT = 0.02  # of a community's doses


@dataclass(frozen=True, eq=False)
class _Contender:
    """A plan in the running. Its doses are apart from reserved ones."""

    policies: Sequence[Vaccination]
    doses: Floats
    priority: Priority | None = None


class OutcomeAllocator:
    """Shares a supply between communities to minimise deaths, or another outcome."""

    def __init__(
        self, allocator: Allocator, supply: float, workers: Workers, stopping: StoppingRule
    ) -> None:
        self._allocator, self._supply = allocator, supply
        self._case, self._workers, self._stopping = allocator.case, workers, stopping
        self._level, self._outcome = allocator.levels.strictest, allocator.case.objective
        self._levels = [self._level] * len(self._case.communities)
        self._spendable = max(supply * SPENDABLE - float(allocator.reserved.sum()), 0.0)
        self._burdens = Burdens(self._case.communities, levels=self._levels)
        self._orders = OutcomeOrders(self._case, supply, workers)
        self._counted: dict[_Contender, Burden] = {}
        self._explored: OutcomeSearch | None = None
        self._reach = workers.each("Checking the coverage limits", Reach.of, self._case.communities)

    def decide(self, least_transmission: Decision) -> tuple[Decision, FairSharePrice | None]:
        """The best plan found, and what a fair share costs, unless time ran out."""
        share, allocator = self._case.supply.fair_share, self._allocator
        calm = [p for p in least_transmission.policies if isinstance(p, Combination)]
        least = self._least(share)
        found = self._optimised(least, calm)
        entries = [found, self._entry(self._within(calm, least))]
        best, price = self._best(entries, least), None
        if not self._stopping.late:
            best, price = self._priced(best, found)
        needs = allocator.reserved + [row[self._level].doses for row in allocator.needs]
        short = "priority" if best.priority else self._outcome
        decision = Decision(
            self._levels,
            best.policies,
            allocator.reserved + best.doses,
            needs,
            self._count(best),
            None,
            None if fits(float(needs.sum()), self._supply) else short,
            allocator.reserved + least if share else None,
            best.priority,
            self._counted[best],
        )
        packs = Packs.of(self._case, allocator.floor_doses, decision.fair_doses, self._supply)
        if packs is None:
            return decision, price
        orders, shipped = self._in_packs(packs, best, found, least)
        packed = replace(
            decision,
            policies=shipped.policies,
            doses=allocator.reserved + shipped.doses,
            priority=shipped.priority,
            burden=self._counted[shipped],
            orders=orders,
        )
        return replace(decision, packed=packed), price

    def _in_packs(
        self, packs: Packs, best: _Contender, found: _Contender, least: Floats
    ) -> tuple[Ints, _Contender]:
        """The search's best in whole packs, or an order that does better when it is rounded too."""
        reserved = self._allocator.reserved
        entries = [self._packs_searched(packs, found if best.priority else best)]
        for rival in list(self._counted):
            if rival.priority and keeps(rival.doses, least):
                queue = Queue.following(self._case, rival.priority)
                assert queue is not None
                orders = packs.nearest(reserved + rival.doses, queue.most_doses)
                used = np.minimum(orders, queue.most_doses) - reserved
                entries.append(
                    (orders, _Contender(queue.within(orders.tolist()), used, rival.priority))
                )
        self._recount([entry for _, entry in entries])
        return min(entries, key=lambda pair: self._count(pair[1]))

    def _packs_searched(self, packs: Packs, unrounded: _Contender) -> tuple[Ints, _Contender]:
        """A knapsack over the orders near a plan's doses, on curves refined where it lands."""
        reserved, search = self._allocator.reserved, self._search
        doses, most = reserved + unrounded.doses, reserved + self._ends[1]
        candidates, tried = packs.candidates(doses, most), set[tuple[int, float]]()
        own = [policy for policy in unrounded.policies if isinstance(policy, Combination)]
        # Where a large community's packs are coarse, its curve decides everyone's orders.
        decisive = (packs.size > _SLIGHT / 4 * unrounded.doses) & packs.large
        for _ in range(_PACK_ROUNDS):
            costs = search.outcomes([row - r for row, r in zip(candidates, reserved, strict=True)])
            orders = packs.best(candidates, costs, doses, most)
            usable = np.clip(orders - reserved, *self._ends).tolist()
            # A slight change keeps the pattern of invitations, if one of its rules can take it up.
            slight = np.abs(usable - unrounded.doses) <= _SLIGHT * unrounded.doses
            kept = [
                reach.shifted(policy, wanted) if near else None
                for reach, policy, wanted, near in zip(
                    self._reach, own, usable, slight, strict=True
                )
            ]
            anew = {n: usable[n] for n, policy in enumerate(kept) if policy is None}
            wanted = set(anew.items()) | {
                (n, float(np.clip(usable[n] + step * packs.size[n], *self._ends[:, n])))
                for n in np.flatnonzero(decisive).tolist()
                for step in (-1, 0, 1)
            }
            if wanted <= tried:
                break
            search.tried(sorted(wanted - tried))
            tried |= wanted
        found = dict(zip(anew, search.policies(anew), strict=True))
        policies = [
            policy or self._reach[n].resized(found[n], usable[n]) for n, policy in enumerate(kept)
        ]
        return orders, self._entry(policies)

    def searched(
        self, weights: Mapping[str, float], start: Sequence[Vaccination], rough: bool
    ) -> list[Combination]:
        """The search's own plan for any weights on outcomes, held against no rule.

        The first call explores, and later ones build on that.
        """
        if self._explored is None:
            given = self._case.communities, self._level, weights, self._stopping, self._workers
            self._explored = OutcomeSearch(*given, rough=rough)
        search = self._explored.reweighted(weights) if rough else self._explored
        least = self._least(self._case.supply.fair_share)
        calm = [policy for policy in start if isinstance(policy, Combination)]
        return search.best(self._spendable, least, [self._within(calm, least)])

    def _priced(
        self, best: _Contender, found: _Contender
    ) -> tuple[_Contender, FairSharePrice | None]:
        """Plan again with the other share. That plan is taken if it is allowed, and better."""
        own = self._case.supply.fair_share
        least, other = self._least(0.0 if own else SUGGESTED_SHARE), best
        free = np.array_equal(least, self._least(own)) or len(least) == 1
        if not keeps(best.doses, least) or (own and not free):
            start = [policy for policy in found.policies if isinstance(policy, Combination)]
            other = self._best([self._optimised(least, start)], least)
        if keeps(other.doses, self._least(own)):
            best = min(best, other, key=self._count)
        if keeps(best.doses, least):
            other = min(best, other, key=self._count)
        fair, unbound = map(self._count, (best, other) if own else (other, best))
        price = FairSharePrice(own or SUGGESTED_SHARE, bool(own), self._outcome, fair, unbound)
        return best, None if self._stopping.late else price

    def _least(self, share: float) -> Floats:
        return self._allocator.pro_rata.fair_doses(share, self._supply, *self._ends)

    @cached_property
    def _ends(self) -> Floats:
        """By community: a row of the fewest doses that its limits allow, and one of the most."""
        return np.array([(r.doses(r.fewest), r.doses(r.most)) for r in self._reach]).T

    def _entry(self, policies: Sequence[Combination]) -> _Contender:
        each = zip(self._reach, policies, strict=True)
        return _Contender(policies, np.array([reach.doses(policy) for reach, policy in each]))

    def _within(self, policies: Sequence[Combination], least: Floats) -> Sequence[Combination]:
        """The plan within the supply, with all raised to `least` at the expense of those above."""
        doses = self._entry(policies).doses
        if keeps(doses, least) and doses.sum() <= self._spendable:
            return policies
        above = np.maximum(doses - least, 0)
        room = max(self._spendable - float(least.sum()), 0.0)
        wanted = least + above * (room / above.sum() if above.sum() > room else 1.0)
        each = zip(self._reach, policies, wanted.tolist(), strict=True)
        return [reach.resized(policy, given) for reach, policy, given in each]

    def _optimised(self, least: Floats, start: Sequence[Combination]) -> _Contender:
        found = self._search.best(self._spendable, least, [self._within(start, least)])
        # The search's programs may pass their doses by their tolerance.
        return self._entry(self._within(found, least))

    @cached_property
    def _search(self) -> OutcomeSearch:
        communities, weights = self._case.communities, {self._outcome: 1.0}
        return OutcomeSearch(communities, self._level, weights, self._stopping, self._workers)

    def _count(self, entry: _Contender) -> float:
        self._recount([entry])
        return self._counted[entry][self._outcome] or 0.0

    def _recount(self, entries: Sequence[_Contender]) -> None:
        if new := [entry for entry in entries if entry not in self._counted]:
            burdens = self._burdens.of([entry.policies for entry in new], self._workers)
            self._counted.update(zip(new, burdens, strict=True))

    def _best(self, entries: Sequence[_Contender], least: Floats) -> _Contender:
        """On the recount, of these and of the rules and orders that give each community `least`."""
        rivals = [rival for rival in self._rivals(least) if keeps(rival.doses, least)]
        plans = [entry.policies for entry in (entries[0], *rivals)]
        own, *rough = self._orders.sample.counts(self._outcome, plans, self._workers)
        close = [rival for rival, n in zip(rivals, rough, strict=True) if n <= NEAR * own]
        self._recount([*entries, *close])
        best = min(entries, key=self._count)
        rival = min(close, key=self._count, default=best)
        return rival if self._count(rival) < self._count(best) * (1 - 1e-9) else best

    def _rivals(self, least: Floats) -> list[_Contender]:
        case, rivals = self._case, []
        priorities = [everyday_priority(case, name) for name in EVERYDAY_RULES]
        priorities += map(Priority, finalists(self._orders.ranks(self._stopping, least)))
        for priority in priorities:
            if (queue := Queue.following(case, priority)) and queue.fits(self._supply):
                step = queue.step_for(self._supply * SPENDABLE)
                rivals.append(_Contender(queue.offers(step), queue.by_community(step), priority))
        return rivals
