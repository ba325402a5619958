"""Deaths in a plan: whether they can be counted, how they break ties, what unused doses cost."""

from dataclasses import replace
from functools import lru_cache, partial

import numpy as np

from vaxplan.allocate.allocator import Decision
from vaxplan.allocate.burden import Burdens, per_head
from vaxplan.allocate.results.allocation import Allocation
from vaxplan.allocate.results.plan import Plan
from vaxplan.allocate.supply.limits import Reach
from vaxplan.allocate.supply.queues import everyone_willing
from vaxplan.arrays import Floats
from vaxplan.case.case import Case
from vaxplan.errors import InputError, SolverError
from vaxplan.model.community import Community
from vaxplan.model.households import Offers, Policy
from vaxplan.model.measures import BROKEN, CONTROLLED, systematic
from vaxplan.model.outcomes import OUTCOMES
from vaxplan.model.scenarios import Disease
from vaxplan.notices import case_key, either, notice
from vaxplan.parallel.workers import Workers
from vaxplan.phrases import joined
from vaxplan.solve import cuts
from vaxplan.solve.pricing import Combination, to_policy
from vaxplan.solve.subproblem import Row, StoppingRule, Subproblem


def check_outcome(case: Case) -> None:
    """Raises InputError, naming the key, if the objective is an outcome that cannot be planned."""
    if (outcome := OUTCOMES.get(case.objective)) is None:
        return
    needs = case_key("objective", case.objective) + " needs "
    if not case.supply.limited:
        raise InputError(
            needs
            + notice("a supply to spend: set `supply.doses`")
            + either(", supply.share_of_population or supply.share_of_need"),
            remedy="supply.doses",
        )
    for community in case.communities:
        if (disease := community.scenarios.disease.against_infection) is None:
            raise InputError(
                needs + notice("the efficacy against infection: give `efficacy:infection`"),
                remedy="objective",
            )
        if missing := [name for name in outcome.factors if getattr(disease, name) is None]:
            raise InputError(
                needs + joined(list(map(case_key, missing))) + ", for each age group",
                remedy="objective",
            )


def require_linear(case: Case, what: str) -> None:
    """Raises InputError if the plain model, which `what` uses, cannot state the case."""
    if case.objective in OUTCOMES:
        raise InputError(
            f"{what} cannot take "
            + case_key("objective", case.objective)
            + ": an epidemic's final size is not linear in the policy, so no linear model holds it."
            + either(" Use --set objective=doses")
        )
    if case.priority is not None:
        raise InputError(
            f"{what} cannot take "
            + case_key("vaccine.priority")
            + ": an order is followed and not solved for, so there is no linear model of it."
            + either(" Remove it with --set vaccine.priority=")
        )


# Of the policies that tie on a plan's objective, the one that leaves fewer deaths.
#
# Age groups that spread the disease alike can swap doses with no change in R, so a plan for targets
# has many optima. One more linear program moves the doses to those most likely to die, at the same
# doses and with R no higher in any scenario. The final size then says whether that saves lives.

_WORTH_MOVING = 1e-3  # of the deaths that the doses spare directly; less is the solver's rounding
# In R. An optimal policy cannot lower it, so with no room the program's feasible set has no inside,
# and HiGHS often cannot settle it.
_ROOM = 10 * BROKEN
_EPIDEMICS = 8  # scenarios in which two policies' deaths are compared


def with_fewer_deaths(case: Case, decision: Decision, workers: Workers) -> Decision:
    """A decision with the same doses, that is as good on its objective and its targets."""
    if case.objective == "deaths" or not case.counts_deaths:
        return decision
    tied = {
        n: policy
        for n, (community, policy) in enumerate(
            zip(case.communities, decision.policies, strict=True)
        )
        if isinstance(policy, Combination)
        and decision.doses[n] > community.reserved_doses
        and _may_tie(community)
    }
    places = [case.communities[n] for n in tied], [decision.levels[n] for n in tied]
    answers = workers.each(
        "Breaking ties", partial(_better, case.objective), *places, tied.values()
    )
    found = dict(zip(tied, answers, strict=True))
    policies = [found.get(n) or policy for n, policy in enumerate(decision.policies)]
    if decision.burden and any(answers):
        (burden,) = Burdens(case.communities, levels=decision.levels).of([policies], workers)
        decision = replace(decision, burden=burden, objective=burden[case.objective] or 0.0)
    return replace(decision, policies=policies)


def _may_tie(community: Community) -> bool:
    """Whether a floor may set its doses, or a dose does as much to R in two kinds of people."""
    disease, vaccine = community.scenarios.disease, community.vaccine
    return vaccine.min_total_coverage > 0 or _some_alike(
        disease, vaccine.doses_per_course.tobytes()
    )


@lru_cache(maxsize=4)
def _some_alike(disease: Disease, doses_per_course: bytes) -> bool:
    effect = (disease.with_immunity[2] * disease.efficacy).reshape(len(disease.efficacy), -1)
    effect = effect / np.frombuffer(doses_per_course)
    return len(np.unique(effect.round(12).T, axis=0)) < len(effect.T)


def _better(
    objective: str, place: Community, level: int, policy: Combination
) -> Combination | None:
    """None where the policy is as good as any that ties with it."""
    problem = Subproblem(place, level)
    r, probability, judged = problem.r(policy.mean), problem.probability, problem.judged()
    if not (spreading := np.flatnonzero(r > 1 + CONTROLLED)).size:
        return None  # no epidemic, so no deaths
    target = problem.community.risk.resolved(problem.at_level(0).unvaccinated, probability)

    def meets_target(some: Combination) -> bool:
        return target.is_met(judged.r(some.mean), judged.probability)

    ceilings = [r]
    if problem.community.vaccine.min_total_coverage:  # a floor's doses may not be needed for R
        ceilings.append(np.maximum(r, problem.threshold))
    tied = filter(None, (_most_protective(problem, policy, ceiling) for ceiling in ceilings))
    if not (rivals := [rival for rival in tied if meets_target(rival) >= meets_target(policy)]):
        return None
    chances = probability[spreading] / probability[spreading].sum()
    some, weights = systematic(chances, r[spreading], _EPIDEMICS)
    by_outcome = (per_head(problem, [policy, *rivals], spreading[some]) @ weights).T
    counts = dict(zip(OUTCOMES, by_outcome, strict=True))
    aim = counts.get(objective, 0 * counts["deaths"])
    best = np.where(aim <= aim[0] * (1 + 1e-6), counts["deaths"], np.inf).argmin()
    return rivals[best - 1] if best else None


def _most_protective(
    problem: Subproblem, policy: Combination, ceiling: Floats
) -> Combination | None:
    """The policy of the same doses, with R within `ceiling`, that spares most deaths directly."""
    spared, course = _spared(problem), problem.community.vaccine.doses_per_course
    if not spared.any():
        return None
    # The master takes no negative cost, so each dose is charged what it falls short of the best.
    forgone = problem.layout.linear((course - spared / (spared / course).max())[:, None, :])
    doses = float(problem.cost @ policy.mean)
    rows = [*problem.limits, Row(problem.cost, doses), Row(-problem.cost, -doses)]
    start = problem.pricing.extremes.blend(policy, 1.0)
    within = cuts.no_higher(problem, ceiling + _ROOM)
    try:
        best = within.minimise(forgone, rows, StoppingRule(1e-4), start)
    except SolverError:  # the policy itself is still optimal
        return None
    before = float(forgone @ policy.mean)
    return best.combination if before - best.value > _WORTH_MOVING * (doses - before) else None


def _spared(problem: Subproblem) -> Floats:
    """By (status, age group): the deaths that a course spares, for each exposure of its taker."""
    disease = problem.scenarios.disease.against_infection
    assert disease is not None
    rates = OUTCOMES["deaths"].per_infection(disease)
    assert rates is not None
    each = disease.with_immunity[0] * rates[0] * (1 - (1 - disease.efficacy) * (1 - rates[1]))
    return np.asarray(np.tensordot(problem.probability, each, axes=1))


_WORTH_SAYING = 0.5  # expected deaths


def unused_doses(plan: Plan, workers: Workers) -> list[str]:
    """A warning if they would, or nothing."""
    if plan.balance is None or not _would_save_lives(plan, workers):
        return []
    remedy = case_key("objective", "deaths") + " spends the whole supply"
    if plan.outcome is not None and plan.priority is not None:
        remedy = notice("add the age groups that `vaccine.priority` leaves out")
    return [
        notice(
            "{unused:,.0f} doses are left unused, and would save lives: {remedy}.",
            "unused-doses",
            unused=plan.balance.unused,
            remedy=remedy,
        )
    ]


def _would_save_lives(plan: Plan, workers: Workers) -> bool:
    """On a sample, with the unused doses spread evenly over those whom the limits still allow."""
    places, balance = plan.allocations, plan.balance
    if balance is None or balance.unused < 1 or not plan.case.counts_deaths:
        return False
    burdens = Burdens.rough(plan.case.communities, [a.level for a in places])
    given = [allocation.policy for allocation in places]
    more = list(given)
    for n in set(burdens.index.tolist()):
        more[n] = _topped_up(places[n], balance.unused * places[n].population / plan.population)
    before, after = burdens.counts("deaths", [given, more], workers)
    return before - after >= _WORTH_SAYING


def _topped_up(allocation: Allocation, doses: float) -> Policy | Offers:
    community, given = allocation.community, allocation.policy

    def share(most: Policy | Offers) -> float:
        return doses / max(community.doses(most) - allocation.recount.doses, doses)

    if isinstance(given, Offers):
        full = everyone_willing(community) or given
        return Offers(given.coverage + share(full) * (full.coverage - given.coverage))
    most = to_policy(community, Reach.of(community).most)
    return Policy(
        np.concatenate([given.type_index, most.type_index]),
        np.vstack([given.invited, most.invited]),
        np.concatenate([given.share * (1 - share(most)), most.share * share(most)]),
    )
