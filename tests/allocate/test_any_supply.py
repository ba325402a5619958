"""Any valid case gives a plan that keeps its books, or names the limits that contradict."""

from dataclasses import replace

import numpy as np
import pytest

import vaxplan
from tests.cases import RULES, random_case, with_mixing, with_severity, with_supply, with_vaccine
from vaxplan.errors import ConflictError
from vaxplan.solve.knapsack import fits


def drawn_case(seed):
    """With the awkward ends of the supply, the fair share and the packs."""
    rng, case = np.random.default_rng([seed, 21]), with_severity(random_case(seed), seed)
    if rng.random() < 0.3:
        case = with_mixing(case, seed)
    packs = [None, 1, 7, max(int(case.population / 12), 1)]
    case = with_vaccine(case, pack_size=packs[rng.integers(4)])
    doses = float(rng.choice([0, 1e-4, 0.02, 0.2, 0.5, 3])) * case.population
    share = float(rng.choice([0, 0.8, 1]))
    case = with_supply(case, RULES[rng.integers(3)], doses=doses, fair_share=share)
    objective = str(rng.choice(["doses", "doses", "deaths", "infections"]))
    priority = [None, None, None, "best", "oldest_first"][rng.integers(5)]
    return replace(case, objective=objective, priority=priority)


@pytest.mark.parametrize("seed", range(40))
def test_the_order_is_within_the_supply_and_holds_its_policy(seed):
    case = drawn_case(seed)
    try:
        plan = vaxplan.plan(case)
    except ConflictError as error:
        assert error.remedy
        return
    assert plan.doses <= case.supply.doses * (1 + 1e-8) + 1e-6
    for part in [part for part in plan.allocations if part.order]:
        assert part.order.doses % part.community.vaccine.pack_size == 0
        assert part.doses <= part.order.doses + 0.01
        if plan.outcome and not plan.priority and part.community.vaccine.targeting == "member":
            assert part.order.spare <= part.order.unusable + 0.01
    assert fits(sum(part.order.doses for part in plan.allocations if part.order), case.supply.doses)
