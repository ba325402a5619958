"""Where a policy stands against its community's floors and caps."""

from vaxplan.arrays import Floats
from vaxplan.case.case import Case
from vaxplan.model.community import Community
from vaxplan.model.coverage import CoverageLimit, coverage_limits
from vaxplan.model.households import Policy, sum_by


def courses_by_band(community: Community, policy: Policy, starts: tuple[int, ...]) -> Floats:
    """People who accept, by (status, size band, age group)."""
    households = community.households
    types = households.types
    cell = (types.status * len(starts) + types.band(starts))[policy.type_index]
    weight = households.counts[policy.type_index] * policy.share
    offers = sum_by(cell, types.statuses * len(starts), weight, policy.invited)
    return offers.reshape(types.statuses, len(starts), -1) * community.vaccine.uptake[:, None]


def limits_reached(community: Community, policy: Policy) -> list[tuple[CoverageLimit, float]]:
    """Each limit, with the coverage that it bounds."""
    if not (limits := coverage_limits(community)):
        return []
    starts = community.vaccine.band_starts[: len(limits[0].weights)]
    courses = courses_by_band(community, policy, starts).sum(axis=0)
    return [(limit, float((limit.weights * courses).sum())) for limit in limits]


def limit_name(case: Case, limit: CoverageLimit) -> str:
    whom = "everyone" if limit.group is None else case.age_groups[limit.group]
    return f"the {'floor' if limit.is_floor else 'cap'} of {100 * limit.value:.6g}% for {whom}"
