"""The doses and risk of finished policies, from the plain formula and not from the solver."""

from dataclasses import dataclass, replace

import numpy as np

from vaxplan.arrays import Floats
from vaxplan.model.community import Community
from vaxplan.model.generation import Generation
from vaxplan.model.households import Households, HouseholdTypes, Offers, Policy
from vaxplan.model.measures import (
    Interval,
    Risk,
    Standing,
    mean_interval,
    reliability,
    share_interval,
)
from vaxplan.model.reproduction import Headcount, generation, outside_contacts, spectral_radius
from vaxplan.model.scenarios import Scenarios


def as_uptake(community: Community, given: Policy | Offers) -> tuple[Community, Policy]:
    """A community and a policy with the same R as `given` has in this community.

    Offers are the same as inviting everyone, with the coverage as the uptake. Household sizes
    whose coverage differs become statuses of their own.
    """
    if isinstance(given, Policy):
        return community, given
    types, scenarios = community.households.types, community.scenarios
    patterns, pattern = np.unique(given.coverage, axis=1, return_inverse=True)
    statuses, count, groups = patterns.shape
    twin = replace(
        community, vaccine=replace(community.vaccine, uptake=patterns.reshape(-1, groups))
    )
    if count > 1:
        status = types.status * count + pattern.ravel()[types.size - 1]
        split = HouseholdTypes(types.members, status, statuses * count)
        arrays = {
            name: values.repeat(count, axis=1)
            for name, values in vars(scenarios.disease).items()
            if np.ndim(values) == 3
        }
        twin = replace(
            twin,
            households=Households(split, community.households.counts),
            scenarios=replace(scenarios, disease=replace(scenarios.disease, **arrays)),
        )
    return twin, Policy(np.arange(len(types.size)), types.members, np.ones(len(types.size)))


_RADII = 24  # scenarios in which R is set against the spectral radius


@dataclass(frozen=True, eq=False)
class Recount:
    """One community's doses and risk under a policy, by the plain formula."""

    doses: float  # apart from reserved ones
    courses: Floats  # people who accept, by (status, age group)
    before: Standing  # with no new doses, at the first level
    after: Standing
    target: Risk  # with any share turned into an excess
    target_met: bool
    by_label: dict[str, Standing]
    susceptible: Floats | None  # people by (before or after, age group), where some are immune
    radius_ratio: float  # R over the spectral radius that it stands in for, where farthest from 1


class CourseCount:
    """A policy's households counted once, for R on any scenarios of its community."""

    def __init__(self, community: Community, policy: Policy | Offers) -> None:
        self._policy = policy
        self._before = Headcount.of(community, None)
        self._after = Headcount.of(*as_uptake(community, policy))

    def generations(self, community: Community) -> tuple[Generation, Generation]:
        """With no new doses, and with the policy."""
        twin = as_uptake(community, self._policy)[0]
        return (
            generation(community, community.scenarios.disease, self._before),
            generation(twin, twin.scenarios.disease, self._after),
        )

    def r(self, community: Community, level: int) -> Floats:
        before, after = self.generations(community)
        return outside_contacts(community, level, before) * after.total

    def radius_ratio(self, community: Community, r: Floats) -> float:
        """Over scenarios at even steps of R, which is given at one outside contact."""
        steps = np.linspace(0, len(r) - 1, min(len(r), _RADII)).round().astype(np.int64)
        some = np.argsort(r)[steps]
        radius = spectral_radius(as_uptake(community, self._policy)[0], self._after, some)
        ratio = (r[some] + 1e-9) / (radius + 1e-9)
        return float(ratio[np.abs(ratio - 1).argmax()])


def recount(
    community: Community, policy: Policy | Offers, level: int, tally: CourseCount | None = None
) -> Recount:
    """`tally` is the policy's, where the caller has it already."""
    tally = tally or CourseCount(community, policy)
    before, after = tally.generations(community)
    scenarios, threshold = community.scenarios, community.risk.threshold
    probability = scenarios.probability
    today = outside_contacts(community, 0, before)
    then = outside_contacts(community, level, before) if level else today
    r_before, r, rt = today * before.total, then * after.total, after.rt(then)
    target = community.risk.resolved(r_before, probability)
    if (judged := target.judged_on(scenarios)) is scenarios:
        met = target.is_met(r, probability)
    else:
        there = tally.r(replace(community, scenarios=judged), level)
        met = target.is_met(there, judged.probability)
    courses = community.courses(policy)
    return Recount(
        float((courses * community.vaccine.doses_per_course).sum()),
        courses,
        Standing.of(r_before, _rt_today(community, before, today), probability, threshold),
        Standing.of(r, rt, probability, threshold),
        target,
        met,
        _by_label(scenarios, r, rt, threshold),
        _susceptible(community, courses),
        1.0 if community.mixing.even else tally.radius_ratio(community, after.total),
    )


def _rt_today(community: Community, before: Generation, contacts: Floats) -> Floats:
    """Under a matrix, a given Rt is taken as it stands: converting it back is slow."""
    scenarios = community.scenarios
    given = scenarios.is_rt[0] and scenarios.rt_means == "individual" and not scenarios.rt_is_r0
    if given and scenarios.multiplier[0] == 1 and not community.mixing.even:
        return np.where(contacts > 0, scenarios.contacts_or_rt[0], 0.0)
    return before.rt(contacts)


def _susceptible(community: Community, courses: Floats) -> Floats | None:
    scenarios = community.scenarios
    if (immune := scenarios.disease.immune) is None:
        return None
    disease = scenarios.disease.against_infection or scenarios.disease
    before = np.tensordot(scenarios.probability, 1 - immune, axes=1) * community.households.people
    protected = np.tensordot(scenarios.probability, (1 - immune) * disease.efficacy, axes=1)
    return np.array([before.sum(axis=0), np.maximum(before - protected * courses, 0).sum(axis=0)])


def _by_label(scenarios: Scenarios, r: Floats, rt: Floats, threshold: float) -> dict[str, Standing]:
    if scenarios.label_index is None:
        return {}
    order = np.argsort(scenarios.label_index, kind="stable")
    present, starts = np.unique(scenarios.label_index[order], return_index=True)
    standings = {}
    for label, rows in zip(present, np.split(order, starts[1:]), strict=True):
        given = scenarios.probability[rows] / scenarios.probability[rows].sum()
        standings[scenarios.labels[label]] = Standing.of(r[rows], rt[rows], given, threshold)
    return standings


@dataclass(frozen=True)
class OutOfSample:
    """Figures on independent draws, each with its 95% confidence interval."""

    scenarios: int
    reliability: float
    reliability_interval: Interval
    excess: float
    excess_interval: Interval
    verdict: int  # -1 where the interval is worse than the target, 1 where better, else 0


def out_of_sample_test(r: Floats, probability: Floats, target: Risk) -> OutOfSample:
    """From a policy's R in each of the independent draws."""
    threshold = target.threshold
    reached, over = reliability(r, probability, threshold), np.maximum(r - threshold, 0)
    return OutOfSample(
        len(r),
        reached,
        share_interval(reached, probability),
        float(probability @ over),
        mean_interval(over, probability),
        target.verdict(r, probability),
    )
