"""R and Rt under any policy in every scenario, quickly, by the moments."""

from dataclasses import dataclass

from vaxplan.arrays import Floats
from vaxplan.model.community import Community
from vaxplan.model.households import Policy
from vaxplan.model.reproduction import Spread, contacts
from vaxplan.solve.moments import Layout, coefficients, policy_moments


@dataclass(frozen=True, eq=False)
class Distribution:
    contacts: Floats
    spread: Spread

    @property
    def r(self) -> Floats:
        return self.contacts * self.spread.total

    @property
    def rt(self) -> Floats:
        return self.spread.rt(self.contacts)


def distribution(community: Community, policy: Policy | None, level: int = 0) -> Distribution:
    """With no policy, nobody is newly vaccinated."""
    shared = coefficients(community.scenarios.disease, Layout.of(community))
    spread = unvaccinated = shared.unvaccinated(community.households)
    if policy is not None:
        spread = shared.vaccinated(unvaccinated, policy_moments(community, policy))
    return Distribution(contacts(community.scenarios, unvaccinated, level), spread)
