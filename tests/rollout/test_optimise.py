import itertools

import numpy as np
import pytest

from vaxplan import rollout
from vaxplan.rollout import optimise
from vaxplan.rollout.adjoint import Weights, gradient, record
from vaxplan.rollout.dynamics import simulate, total
from vaxplan.rollout.rules import RULES, in_order, nearest_doses


@pytest.mark.parametrize("equations", ["conserving", "printed", "published"])
@pytest.mark.parametrize("mixing", ["source", "both"])
@pytest.mark.parametrize("repeat", [False, True])
@pytest.mark.parametrize("seed", range(4))
def test_gradient_agrees_with_finite_differences(
    make, random_keys, equations, mixing, repeat, seed
):
    random = np.random.default_rng(seed)
    keys = random_keys(seed, 2, 3) | {"equations": equations, "mixing": mixing}
    if seed == 3:
        keys["infection_probability"] = 0.6  # so that the force of infection reaches its cap
    model = make(**keys, periods=8, repeat_doses=repeat).model
    doses = random.uniform(0.2, 1, (8, 6, 1)) * model.people / 400
    scaled = random.uniform(0.9, 1.1, (8, 6, 1))
    factors = scaled.__getitem__ if seed % 2 else None
    weights = Weights(0.3, 2.0, random.uniform(size=(8, 1)))

    def objective(schedules):
        run, outcome = record(model, lambda turn: schedules[turn.period], 48, factors)
        infected = [total(state.infected) for state in [*(t.state for t in run.turns), outcome.end]]
        return (
            0.3 * outcome.exposures + 2 * outcome.deaths + (weights.infected * infected[1:]).sum(0)
        )

    nudges = 1e-3 * np.eye(48).reshape(8, 6, 48)
    differences = (objective(doses + nudges) - objective(doses - nudges)) / 2e-3
    run, _ = record(model, lambda turn: doses[turn.period], 1, factors)
    assert gradient(model, run, weights, factors).ravel() == pytest.approx(differences, abs=1e-6)


@pytest.mark.parametrize("seed", range(9))
def test_optimal_is_no_worse_than_any_rule_or_order(make, random_keys, seed):
    objective = ["exposures", "deaths", "peak_infected"][seed % 3]
    keys = {
        "mixing": ["source", "both"][seed % 2],
        "repeat_doses": seed > 5,
        "carry_over": seed < 3,
    }
    case = make(**random_keys(seed, 3, 2), **keys, periods=12, efficacy=[0.8, 1][seed in (4, 7)])
    result = rollout.run(case, [*RULES, "rolling", "optimal"], minimise=objective)
    orders = np.array(list(itertools.permutations(range(6)))).T
    by_order = getattr(simulate(case.model, in_order(orders), 720), objective)
    best = min(by_order.min(), result.summary[objective].min())
    assert result["optimal"].mean(objective) <= best * (1 + 1e-12)


def test_gradient_steps_beat_every_fixed_order_when_priorities_change(make, random_keys):
    case = make(**random_keys(5, 2, 2), periods=25, doses_per_period=200)
    orders = optimise.candidate_orders(case.model)
    by_order = simulate(case.model, in_order(orders), 24).deaths.min()
    found = rollout.run(case, ["optimal"], minimise="deaths")["optimal"].mean("deaths")
    assert found < by_order * 0.999


def test_optimal_with_many_groups_beats_the_rules(make, random_keys):
    result = rollout.run(make(**random_keys(2, 4, 3), periods=15), [*RULES, "optimal"])
    assert result.summary.exposures.iloc[-1] < result.summary.exposures.iloc[:-1].min()


def test_cvar_without_deviations_is_rolling(make, random_keys):
    case = make(**random_keys(3), periods=8, deviation={"factors": [1], "runs": 1})
    result = rollout.run(case, ["rolling", "rolling_cvar"])
    assert result["rolling_cvar"].doses == pytest.approx(result["rolling"].doses, abs=1e-3)


def test_cvar_hedges_between_groups_that_tie(make):
    twin = {"share": 0.5, "contacts": 20}
    one = [{"name": "all", "share": 1, "onset": 0.2, "recovery": 0.1, "cure": 0.1, "death": 0.01}]
    keys = {"sensitivity": one, "contact": [{"name": "a"} | twin, {"name": "b"} | twin]}
    wild = {"factors": [0, 2], "runs": 1, "reliability": 0.5}
    case = make(**keys, periods=1, doses_per_period=5000, efficacy=1, deviation=wild)
    draws = np.array([[[0.0, 2], [2, 0]]])
    turn = record(case.model, optimise.rolling(case.model, 1, draws.__getitem__, 0.5))[0]
    assert turn.doses[0].ravel() == pytest.approx([2500, 2500], rel=0.1)


def test_runs_planned_side_by_side_are_as_if_alone(make, random_keys):
    def exposures(runs):
        case = make(**random_keys(4), periods=6, deviation={"factors": [0.2, 1.8], "runs": runs})
        return rollout.run(case, ["rolling"])["rolling"].by_run["exposures"]

    assert exposures(3)[0] == pytest.approx(exposures(1)[0], rel=1e-6)


def test_deviations_are_seeded_and_common(make):
    def summary(seed):
        wild = {"factors": [0.5, 1.5], "probability": [0.5, 0.5], "runs": 400}
        case = make(periods=1, doses_per_period=0, deviation=wild, seed=seed)
        return rollout.run(case, ["S1C2", "random"]).summary.set_index("strategy")

    first = summary(0)
    assert first.equals(summary(0))
    assert not first.equals(summary(1))
    assert first.loc["S1C2"].equals(first.loc["random"])
    row, estimate = first.loc["S1C2"], 0.04 * 20 * 50 * 10_000 / 10_050
    assert row.exposures == pytest.approx(estimate, rel=0.04)
    assert 0.5 * estimate - 1e-9 <= row.exposures_low < row.exposures < row.exposures_high


def test_nearest_doses():
    wanted, room = np.array([[10.0, 1], [6, 1], [-9, 1]]), np.array([[4.0, 9], [9, 9], [9, 1.5]])
    doses = nearest_doses(wanted, room, np.array([0.0, 7.5]), np.array([8.0, 20]))
    assert pytest.approx(np.array([[4, 4, 0], [3, 3, 1.5]])) == doses.T
