"""Outbreaks from one imported case, simulated household by household.

Nothing here uses the formula for R, so it is an independent check of it.
"""

import numpy as np
import pandas as pd

from vaxplan.allocate.results.plan import Plan
from vaxplan.arrays import Floats, Ints
from vaxplan.model.community import Community
from vaxplan.model.final_size import People
from vaxplan.model.households import Offers, Policy
from vaxplan.model.reproduction import outside_contacts
from vaxplan.parallel.workers import Workers

RUNS = 2_000
LARGE = 100  # households infected in one generation
_COMMUNITIES = 12
_GENERATIONS = 2_000  # where R is exactly 1, an outbreak can smoulder for very long


class Process:
    """Outbreaks in one community. An array of households holds each one's scenario or run."""

    def __init__(
        self, community: Community, policy: Policy | Offers, level: int, seed: int = 0
    ) -> None:
        people, scenarios = People.of(community, policy), community.scenarios
        self._people, self._probability = people, scenarios.probability
        self._disease = scenarios.disease.against_infection or scenarios.disease
        self._contacts = outside_contacts(community, level)
        self._random = np.random.default_rng(seed)
        # One line of (kind, household), so that one search finds a home for a person of any kind.
        homes = (people.counts * people.weight[:, None] / people.per_head).T
        self._homes = homes.cumsum()

    def _met(self, scenario: Ints) -> Floats:
        """How often contacts meet someone of each kind who is not immune."""
        people, disease = self._people, self._disease
        met = people.per_head * people.each(disease.susceptibility, scenario)
        return met * people.susceptible(disease, scenario)

    def _drawn(self, weights: Floats) -> Ints:
        """A column for each row, in proportion to its weights."""
        line = weights.cumsum(axis=1)
        return np.asarray((line < self._random.random((len(line), 1)) * line[:, -1:]).sum(axis=1))

    def offspring(self, scenario: Ints, pool: Ints) -> Ints:
        """Start a household outbreak in each of these scenarios, by a case from this pool of
        contacts. Returns how many more each one starts, by pool."""
        people, disease, random = self._people, self._disease, self._random
        met, pools = self._met(scenario), people.pools
        kind = self._drawn(met * pools.T[pool])
        place = self._homes.searchsorted(kind + 1e-9 + random.random(len(kind)) * (1 - 2e-9))
        first = np.eye(met.shape[1], dtype=np.int64)[kind]
        others = people.counts[place % len(people.weight)].astype(np.int64) - first
        at_home = disease.household_transmission[scenario, None] * people.dilution
        ill = first + random.binomial(others, at_home * people.susceptible(disease, scenario))
        by_pool = (ill * people.each(disease.infectivity, scenario)) @ pools
        infectivity = by_pool @ people.mixing.kernel
        # Contacts who are immune start nothing, which thins the Poisson count.
        mean = np.minimum(self._contacts[scenario, None] * infectivity * (met @ pools), 1e9)
        return np.asarray(random.poisson(mean))

    def large_outbreaks(self, runs: int) -> float:
        """The share of runs that grow large. Each run draws its own scenario."""
        probability = self._probability
        scenario = self._random.choice(len(probability), runs, p=probability / probability.sum())
        pools, large = self._people.pools, 0
        count, first = pools.shape[1], np.zeros(runs, dtype=np.int64)
        if count > 1:
            first = self._drawn(self._met(scenario) @ pools)
        infected = np.eye(count, dtype=np.int64)[first]
        for _ in range(_GENERATIONS):
            run, pool = np.divmod(np.repeat(np.arange(runs * count), infected.ravel()), count)
            if not len(run):
                break
            infected = np.zeros_like(infected)
            np.add.at(infected, run, self.offspring(scenario[run], pool))
            grown = infected.sum(axis=1) >= LARGE
            large += int(grown.sum())
            infected[grown] = 0
        return large / runs


def _chances(community: Community, policy: Policy | Offers, level: int) -> list[float]:
    """Without the plan, and with it."""
    ways = (Policy.nobody(community.households.types), 0), (policy, level)
    return [Process(community, *way).large_outbreaks(RUNS) for way in ways]


def outbreaks(plan: Plan, workers: Workers) -> tuple[pd.DataFrame, list[str]]:
    """The chance of a large outbreak without the plan and with it, and a note on the method.

    The table has no rows where the case gives no efficacy against infection.
    """
    known = plan.case.communities[0].scenarios.disease.against_infection is not None
    largest = plan.largest() if known else []
    shown = [a for a in plan.allocations if a in largest[:_COMMUNITIES]]
    given = [a.community for a in shown], [a.policy for a in shown], [a.level for a in shown]
    chances = np.reshape(workers.each("Simulating outbreaks", _chances, *given), (-1, 2))
    errors = np.sqrt(chances * (1 - chances) / RUNS)
    names = [(allocation.community.id, allocation.community.name) for allocation in shown]
    table = pd.DataFrame(names, columns=["community", "name"])
    table[["before", "after", "before_error", "after_error"]] = np.hstack([chances, errors])
    table["runs"] = RUNS
    if not known:
        return table, ["No outbreak is simulated: the case gives no efficacy against infection."]
    where = "each community"
    if len(shown) < len(largest):
        where = f"each of the {len(shown)} largest communities"
    note = (
        f"{RUNS:,} outbreaks are simulated in {where}, each in a scenario of its own. One is "
        f"large once it infects {LARGE} households in a generation."
    )
    return table, [note]
