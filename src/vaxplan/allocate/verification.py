"""From a decision to checked figures. A plan that fails a check is never shown."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from vaxplan.allocate.allocator import Decider, Decision
from vaxplan.allocate.recount import (
    CourseCount,
    OutOfSample,
    Recount,
    out_of_sample_test,
    recount,
)
from vaxplan.allocate.results.allocation import Allocation, Order
from vaxplan.allocate.results.invitations import sentences
from vaxplan.allocate.supply.limits import ProRata, keeps
from vaxplan.allocate.supply.packs import most_usable
from vaxplan.case.case import Case
from vaxplan.case.schema.labels import stops_infection
from vaxplan.errors import SolverError
from vaxplan.model.community import Community, limits_reached
from vaxplan.model.households import Offers, Policy
from vaxplan.model.measures import SAME_PROBABILITY
from vaxplan.model.outcomes import OUTCOMES
from vaxplan.model.scenarios import Scenarios
from vaxplan.parallel.workers import Workers
from vaxplan.shortage.reliability import FALL_PENALTY, cost
from vaxplan.shortage.rule import ShortageRule
from vaxplan.shortage.rules import RULES
from vaxplan.solve.pricing import as_policy
from vaxplan.solve.response import Vaccination

_COVERAGE = 2e-7


@dataclass(frozen=True, eq=False)
class Candidate:
    """A solver's policy for one community, with the figures that it claims for it."""

    community: Community
    policy: Vaccination
    level: int
    doses: float  # as the solver counted them, apart from reserved ones
    meets_target: bool = False  # as the solver claims
    out_of_sample: Scenarios | None = None


Verified = tuple[Policy | Offers, Recount, OutOfSample | None]


def written_out(community: Community, given: Vaccination) -> Policy | Offers:
    """In a form that does not rest on the solver's moments."""
    return given if isinstance(given, Offers) else as_policy(community, given)


def verify_all(proposals: Iterable[Candidate], workers: Workers) -> list[Verified]:
    return workers.each("Recounting the plan", _verified, proposals)


def _verified(proposal: Candidate) -> Verified:
    community, level = proposal.community, proposal.level
    policy = written_out(community, proposal.policy)
    tally, tested = CourseCount(community, policy), None
    counted = recount(community, policy, level, tally)
    if fault := _fault(proposal, policy, counted):
        raise SolverError(
            f"The plan for {community.name} failed its recount: {fault}. "
            "This is a fault in vaxplan, and no plan is given."
        )
    if (fresh := proposal.out_of_sample) is not None:
        r = tally.r(replace(community, scenarios=fresh), level)
        tested = out_of_sample_test(r, fresh.probability, counted.target)
    return policy.compact() if isinstance(policy, Policy) else policy, counted, tested


def _impossible(community: Community, policy: Policy | Offers) -> str | None:
    types, vaccine = community.households.types, community.vaccine
    if isinstance(policy, Offers):
        willing = (vaccine.uptake * vaccine.eligible)[:, None]
        possible = (policy.coverage >= 0) & (policy.coverage <= willing + 1e-12)
        return (
            None if possible.all() else "it vaccinates people who are not willing, or not eligible"
        )
    shares = np.bincount(policy.type_index, policy.share, len(types.members))
    if np.abs(shares - 1).max() > 1e-9 or policy.share.min() < 0:
        return "its shares do not sum to 1"
    if (policy.invited > (types.members * vaccine.eligible).take(policy.type_index, axis=0)).any():
        return "it invites people who are not there, or not eligible"
    return None


def _fault(proposal: Candidate, policy: Policy | Offers, counted: Recount) -> str | None:
    community = proposal.community
    if fault := _impossible(community, policy):
        return fault
    if not abs(counted.doses - proposal.doses) <= 1e-8 * community.households.population:
        return f"it takes {counted.doses:,.2f} doses, not {proposal.doses:,.2f}"
    if proposal.meets_target and not counted.target_met:
        return "it misses the target"
    return "it breaks a coverage limit" if breaks_limits(community, policy) else None


def breaks_limits(community: Community, policy: Policy | Offers) -> bool:
    return any(
        (limit.value - coverage if limit.is_floor else coverage - limit.value) > _COVERAGE
        for limit, coverage in limits_reached(community, policy)
    )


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


def _proposals(decider: Decider, decision: Decision) -> Iterator[Candidate]:
    for n, community in enumerate(decider.case.communities):
        level, doses = decision.levels[n], float(decision.doses[n]) - community.reserved_doses
        meets = bool(decision.at_need and decision.at_need[n] and decider.needs[n][level].reachable)
        yield Candidate(community, decision.policies[n], level, doses, meets)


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
    verified = verify_all(changed.values(), workers)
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
    given = [a.policy for a in allocations], [a.level for a in allocations]
    return workers.each("Recounting against infection", recount, communities, *given)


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
