"""From a decision to each community's checked part of the plan."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from vaxplan.allocate.decision import Decider, Decision
from vaxplan.allocate.results.allocation import Allocation, Order
from vaxplan.allocate.results.invitations import sentences
from vaxplan.allocate.supply.fair_share import ProRata, keeps
from vaxplan.allocate.supply.packs import most_usable
from vaxplan.allocate.verification.recount import Recount, recount
from vaxplan.allocate.verification.verify import Proposal, verify_all
from vaxplan.case.case import Case
from vaxplan.case.schema.labels import stops_infection
from vaxplan.errors import SolverError
from vaxplan.model.outcomes.table import OUTCOMES
from vaxplan.model.risk import SAME_PROBABILITY
from vaxplan.parallel.workers import Workers
from vaxplan.shortage.reliability import FALL_PENALTY, cost
from vaxplan.shortage.rule import ShortageRule
from vaxplan.shortage.rules import RULES


def recounted(
    decider: Decider, decision: Decision, supply: float | None, workers: Workers
) -> list[Allocation]:
    """The parts as they are shipped. Raises SolverError if one does not survive its recount."""
    case, shipped = decider.case, decision.packed or decision
    fresh = case.fresh_scenarios() or [None] * len(case.communities)
    proposals = [
        replace(proposal, out_of_sample=own if proposal.community.scenarios.sampled else None)
        for proposal, own in zip(_proposals(decider, shipped), fresh, strict=True)
    ]
    pro_rata = None
    if supply is not None and (decision.rule is not None or case.objective in OUTCOMES):
        pro_rata = ProRata(case).doses(supply).tolist()
    allocations = []
    for n, (policy, counted, tested) in enumerate(verify_all(proposals, workers)):
        community, needs = case.communities[n], decider.needs[n]
        by_level = [d.doses + community.reserved_doses if d.reachable else None for d in needs]
        allocations.append(
            Allocation(
                community,
                decision.levels[n],
                policy,
                counted,
                float(decision.needs[n]),
                tuple(by_level),
                sentences(case, community, policy),
                tested,
                pro_rata=None if pro_rata is None else pro_rata[n],
            )
        )
    unrounded = _unrounded(decider, decision, allocations, workers)
    _check_totals(unrounded, decision, supply)
    if shipped.orders is not None:
        each = zip(allocations, shipped.orders.tolist(), unrounded, strict=True)
        allocations = [replace(a, order=_order(a, doses, before)) for a, doses, before in each]
    against = _against_infection(case, allocations, workers)
    return [replace(a, against_infection=o) for a, o in zip(allocations, against, strict=True)]


def _proposals(decider: Decider, decision: Decision) -> Iterator[Proposal]:
    for n, community in enumerate(decider.case.communities):
        level, doses = decision.levels[n], float(decision.doses[n]) - community.reserved_doses
        meets = bool(decision.at_need and decision.at_need[n] and decider.needs[n][level].reachable)
        yield Proposal(community, decision.policies[n], level, doses, meets)


def _unrounded(
    decider: Decider, decision: Decision, shipped: Sequence[Allocation], workers: Workers
) -> list[Allocation]:
    """The parts before rounding, which the objective and its bound are for."""
    packed, parts = decision.packed or decision, list(shipped)
    changed = {
        n: proposal
        for n, proposal in enumerate(_proposals(decider, decision))
        if proposal.policy is not packed.policies[n]
    }
    verified = verify_all(list(changed.values()), workers)
    for n, (policy, counted, _) in zip(changed, verified, strict=True):
        parts[n] = replace(parts[n], policy=policy, recount=counted)
    return parts


def _order(shipped: Allocation, doses: int, unrounded: Allocation) -> Order:
    if (spare := doses - shipped.doses) < -0.5:
        raise SolverError(f"The plan for {shipped.community.name} uses more than its order.")
    unusable = max(doses - most_usable(shipped.community), 0.0)
    return Order(doses, unrounded.doses, spare if spare > 0.01 else 0.0, unusable)


def _against_infection(
    case: Case, allocations: Sequence[Allocation], workers: Workers
) -> Sequence[Recount | None]:
    infection = next(filter(stops_infection, case.criteria), None)
    if infection is None or case.criterion is None or stops_infection(case.criterion):
        return [None] * len(allocations)
    communities = case.changed({"criterion": infection}).communities
    given = [(c, a.policy, a.level) for c, a in zip(communities, allocations, strict=True)]
    return workers.map("Recounting against infection", recount, given)


def _check_totals(
    allocations: Sequence[Allocation], decision: Decision, supply: float | None
) -> None:
    """The recounted communities, summed and set against the supply and the solver's objective."""
    doses = sum(allocation.doses for allocation in allocations)
    if supply is not None and doses > supply * (1 + 1e-8) + 1e-6:
        raise SolverError(f"The plan takes {doses:,.2f} doses of a supply of {supply:,.2f}.")
    given = np.array([allocation.doses for allocation in allocations])
    if decision.fair_doses is not None and not keeps(given, decision.fair_doses):
        raise SolverError("The plan gives some community less than its fair share.")
    if decision.bound is None or decision.rule is None:
        return
    if (rule := RULES[decision.rule]).by_excess:
        _check_excess(allocations, decision, decision.bound, rule)
    else:
        _check_reliability(allocations, decision)


def _check_excess(
    allocations: Sequence[Allocation], decision: Decision, bound: float, rule: type[ShortageRule]
) -> None:
    """No plan beats the bound, and only one made for another measure is above the objective."""
    excess = np.array([allocation.recount.after.excess for allocation in allocations])
    people = [allocation.population for allocation in allocations]
    own = (decision.doses >= decision.needs) & (decision.needs > 0)
    total, shared = (rule.overall(part.tolist(), people) for part in (excess, excess * ~own))
    if total < bound * (1 - 1e-6) - 1e-8 or shared > decision.objective * (1 + 1e-6) + 1e-8:
        raise SolverError(f"The plan's excess is {total:.8g}, not {decision.objective:.8g}.")


def _check_reliability(allocations: Sequence[Allocation], decision: Decision) -> None:
    total = 0.0
    for allocation in allocations:
        community, counted = allocation.community, allocation.recount
        if (wanted := allocation.community.risk.wanted_reliability) is None:
            return  # it starts from what another plan reaches, which is not recounted
        lowest = 0.0 if allocation.reachable else wanted - community.may_fall
        total += cost(community, wanted, counted.doses, max(counted.after.reliability, lowest))
    rounding = 2 * SAME_PROBABILITY * FALL_PENALTY * len(allocations)
    if total > decision.objective + 1e-6 * abs(decision.objective) + rounding:
        raise SolverError(f"The plan's objective is {total:.8g}, not {decision.objective:.8g}.")
