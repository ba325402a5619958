"""R under a contact matrix, against the formula written out household by household."""

from dataclasses import replace

import numpy as np
import pytest

import vaxplan
from tests.cases import FEATURES, random_case, with_mixing, with_supply
from vaxplan.model.eigenvalues import leading
from vaxplan.model.final_size import People, final_size
from vaxplan.model.generation import Mixing
from vaxplan.model.reproduction import outside_contacts, policy_generation
from vaxplan.model.scenarios import Disease
from vaxplan.parallel.workers import compiled_loops
from vaxplan.solve.response import Response


def literal(town, policy, scenario, growth=1.0):
    """G(t), by one household at a time."""
    disease, types, people = town.scenarios.disease, town.households.types, town.households.people
    total = np.zeros((people.shape[1],) * 2)
    for kind, f, share in zip(policy.type_index, policy.invited, policy.share, strict=True):
        p, cell = types.members[kind], (scenario, types.status[kind])
        e, z = disease.efficacy[cell] * town.vaccine.uptake[cell[1]], 1 - disease.immune[cell]
        b = disease.household_transmission[scenario] * max(p.sum() - 1, 1) ** -disease.dilution
        n = z * (p - e * f)
        pairs = np.outer(n, n) - np.diag(z**2 * (p - f * e * (2 - e)))
        d = np.outer(disease.susceptibility[cell], disease.infectivity[cell])
        total += town.households.counts[kind] * share * d * (growth * np.diag(n) + b * pairs)
    w = people.sum(axis=0) / people.sum()
    scale = np.sqrt(np.outer(w, w))
    values, vectors = np.linalg.eigh(scale * town.contact_matrix / (w @ town.contact_matrix @ w))
    clipped = (vectors * np.maximum(values, 0)) @ vectors.T / scale
    return np.linalg.eigvals(clipped @ (total + total.T) / 2 / people.sum()).real.max()


@pytest.mark.parametrize("scenarios", [3, 120])
@pytest.mark.parametrize("seed", range(4))
def test_the_solver_and_the_recount_both_give_the_formula(seed, scenarios):
    features = set(FEATURES) - {"floors", "reserved"}
    case = random_case(
        seed, "excess", features=features, groups=3, communities=1, scenarios=scenarios
    )
    plan = vaxplan.plan(with_supply(with_mixing(case, seed), share_of_population=0.1))
    town, policy = plan.allocations[0].community, plan.allocations[0].policy
    contacts, generation = outside_contacts(town, 0), policy_generation(town, policy)
    r, rt = Response(town).r_and_rt(policy)
    assert (r, rt) == (
        pytest.approx(contacts * generation.total),
        pytest.approx(generation.rt(contacts)),
    )
    assert Response(town).r_and_rt()[1] == pytest.approx(town.scenarios.contacts_or_rt[0], rel=1e-8)
    for n in range(3):
        assert r[n] == pytest.approx(contacts[n] * literal(town, policy, n), rel=1e-9)
        assert rt[n] ** 2 == pytest.approx(contacts[n] * literal(town, policy, n, rt[n]), rel=1e-8)


@pytest.mark.parametrize("matrix", [False, True])
def test_r0_is_the_rt_with_nobody_immune(matrix):
    town = with_mixing(random_case(1, features=["rt"], groups=3), 1, matrix=matrix).communities[0]
    scenarios = town.scenarios
    naive = replace(town, scenarios=replace(scenarios, disease=scenarios.disease.nobody_immune))
    from_r0 = replace(town, scenarios=replace(scenarios, rt_is_r0=True))
    for contacts in (outside_contacts(from_r0, 0), Response(from_r0).contacts):
        assert contacts == pytest.approx(outside_contacts(naive, 0))
    assert (Response(from_r0).r_and_rt()[1] < scenarios.contacts_or_rt[0]).all()


@pytest.fixture(params=["numpy", "compiled"])
def either_loop(request):
    before = compiled_loops.set(request.param == "compiled")
    yield
    compiled_loops.reset(before)


@pytest.mark.parametrize("size", [2, 5, 9])
def test_the_largest_eigenvalue_is_lapacks_even_in_hard_cases(size, either_loop):
    rng = np.random.default_rng(size)
    values = rng.uniform(0, 1, (600, size))
    values[:200, :2] = 1 + np.array([0, 1]) * 10.0 ** rng.uniform(-12, 0, (200, 1))  # nearly equal
    values[200:300, 0] = -2  # the greatest in size is negative
    values[300:320] = 0
    values *= 10.0 ** rng.uniform(-30, 30, (600, 1))
    turns = np.linalg.qr(rng.normal(size=(600, size, size)))[0]
    turns[::3] = np.eye(size)  # age groups that never meet
    matrices = np.einsum("sij,sj,skj->iks", turns, values, turns)
    found, vectors = leading(matrices)
    assert found == pytest.approx(values.max(axis=1), rel=1e-10, abs=0)
    assert np.einsum("is,ijs,js->s", vectors, matrices, vectors) == pytest.approx(found, 1e-12, 0)


@pytest.mark.parametrize("size", [2, 5, 9])
def test_an_eigenvalue_that_usually_stands_clear_is_right_where_it_does_not(size, either_loop):
    rng = np.random.default_rng(size)
    values = rng.uniform(0.5, 1, (900, size)) * 0.4 ** np.arange(size)
    values[:60, 1] = values[:60, 0] * (1 + rng.normal(size=60) * 10.0 ** rng.uniform(-9, 0, 60))
    values[60:90, -1], values[90:100] = -3, 0
    values[101:200:2] *= 10.0 ** rng.uniform(-30, 0.5, (50, 1))
    turns = np.linalg.qr(np.eye(size) + 0.05 * rng.normal(size=(900, size, size)))[0]
    found, _ = leading(np.einsum("sij,sj,skj->iks", turns, values, turns))
    assert found == pytest.approx(values.max(axis=1), rel=1e-10, abs=0)


def test_an_age_group_that_meets_no_other_and_cannot_sustain_an_epidemic_escapes_it():
    """The other group's pressure is a thousand times larger, and must not set its tolerance."""
    mixing = Mixing.of(np.eye(2), np.ones(2))
    alone = np.eye(2), np.full(2, 0.5), np.zeros(2, int), np.arange(2), np.zeros(2), np.ones(2)
    susceptibility, infectivity = np.array([[[1e3, 1.0]]]), np.array([[[0.9e-3, 2.0]]])
    disease = Disease(np.zeros(1), np.zeros((1, 1, 2)), susceptibility, infectivity)
    found = final_size(People(*alone, mixing), disease, np.arange(1), np.ones(1))
    assert found[0, 0] == pytest.approx(0.5 * 0.79681213, abs=1e-6)  # z = 1 - exp(-2 z)
