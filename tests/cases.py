"""Small cases built from arrays: by hand with `community`, or from a seed with `random_case`."""

from dataclasses import replace
from itertools import product

import numpy as np

from vaxplan.case.case import Case, Supply
from vaxplan.model.community import Community, Vaccine
from vaxplan.model.households import Households, HouseholdTypes
from vaxplan.model.measures import MEASURES
from vaxplan.model.reproduction import policy_generation
from vaxplan.model.scenarios import Disease, Scenarios

TARGETINGS = ("member", "household", "eligibility", "age")
RULES = ("least_excess", "equal_risk", "reliability")
FEATURES = ("levels", "statuses", "uptake", "floors", "caps", "dilution", "rt", "reserved")
BAND_STARTS, SIZE_BANDS = (1, 3), ("1-2", "3+")


def household_types(groups, largest, statuses=1):
    """Every household of 1 to `largest` people, in each status."""
    members = [p for p in product(range(largest + 1), repeat=groups) if 0 < sum(p) <= largest]
    status = np.arange(statuses).repeat(len(members))
    return HouseholdTypes(np.array(members * statuses), status, statuses)


def vaccine(groups, statuses=1, **settings):
    """No limits and full uptake, but for `settings`. A number stands for a whole array."""
    cells, settings = (statuses, groups), {"targeting": "member", **settings}
    arrays = {
        "uptake": (1, cells),
        "doses_per_course": (1, cells),
        "min_coverage": (0, groups),
        "max_coverage": (1, groups),
    }
    for name, (default, shape) in arrays.items():
        settings[name] = np.full(shape, settings.get(name, default), dtype=float)
    return Vaccine(**{"band_starts": BAND_STARTS, **settings})


def community(
    members,
    counts,
    risk,
    *,
    contacts,
    probability=None,
    transmission=0.2,
    efficacy=0.9,
    susceptibility=1.0,
    infectivity=1.0,
    name="Town",
    **settings,
):
    """One status and one level, with a scenario for each of `contacts`.

    The last three parameters broadcast to (scenarios, age groups). `settings` go to `vaccine`.
    """
    members, count = np.array(members), len(contacts)
    groups = members.shape[1]
    by_age = (
        np.full((count, groups), values, dtype=float)[:, None, :]
        for values in (efficacy, susceptibility, infectivity)
    )
    scenarios = Scenarios(
        np.full(count, 1 / count if probability is None else probability, dtype=float),
        np.array([contacts], dtype=float),
        (False,),
        (1.0,),
        Disease(np.full(count, transmission, dtype=float), *by_age),
    )
    types = HouseholdTypes(members, np.zeros(len(members), dtype=np.int64))
    households = Households(types, np.array(counts, dtype=float))
    return Community(name, name, households, scenarios, risk, vaccine(groups, **settings))


def case_of(*communities, **fields):
    """A case of these communities, with made-up labels."""
    types, levels = communities[0].households.types, len(communities[0].scenarios.is_rt)
    return Case(
        "A test",
        tuple(f"group {n}" for n in range(types.members.shape[1])),
        communities,
        statuses=("unvaccinated", "vaccinated") if types.statuses > 1 else (),
        size_bands=SIZE_BANDS,
        levels=tuple(f"Level {n + 1}" for n in range(levels)) if levels > 1 else (),
        **fields,
    )


def with_each(case, **fields):
    """The case with these fields replaced in every community."""
    return replace(case, communities=tuple(replace(c, **fields) for c in case.communities))


def with_vaccine(case, **fields):
    """The case with these fields replaced in every community's vaccine."""
    changed = (replace(c, vaccine=replace(c.vaccine, **fields)) for c in case.communities)
    return replace(case, communities=tuple(changed))


def with_supply(case, shortage="least_excess", **amount):
    return replace(case, supply=Supply(shortage=shortage, **amount))


def random_risk(rng, measure):
    kind = MEASURES[measure]
    if "reliability" in kind.targets:
        return kind(reliability=float(rng.uniform(0.5, 0.98)))
    if "excess" in kind.targets:
        if rng.random() < 0.5:
            return kind(excess_share=float(rng.uniform(0.005, 0.3)))
        return kind(excess=float(rng.uniform(0.001, 0.1)))
    return kind()


def random_disease(rng, scenarios, statuses, groups, dilution=0.0):
    """Scenarios that disagree on which ages matter."""
    shape = scenarios, statuses, groups
    return Disease(
        rng.uniform(0.0, 0.6, scenarios),
        rng.uniform(0.65, 1.0, shape),
        rng.lognormal(0, 0.5, shape),
        rng.lognormal(0, 0.5, shape),
        dilution=dilution,
    )


def random_vaccine(rng, groups, statuses, targeting, features):
    """Limits that never contradict each other, under any targeting."""
    settings = {"targeting": targeting}
    if "uptake" in features:
        settings["uptake"] = rng.uniform(0.7, 1.0, (statuses, groups))
        settings["doses_per_course"] = rng.choice([1.0, 1.15, 2.0], (statuses, groups))
    eligible = np.ones(groups, dtype=bool)
    if "caps" in features:
        eligible[0] = groups == 1 or rng.random() < 0.7
        caps = np.where(rng.random(groups) < 0.5, rng.uniform(0.5, 1.0, groups), 1.0)
        settings["max_coverage"] = caps * eligible
        settings["max_total_coverage"] = float(rng.choice([1.0, rng.uniform(0.5, 0.9)]))
    if "floors" in features:
        floors = rng.uniform(0.0, 0.3, groups) * (rng.random(groups) < 0.6)
        settings["min_coverage"] = floors * eligible
        settings["even_floors"] = bool(rng.random() < 0.5)
        if eligible.all() and rng.random() < 0.5:
            settings["min_total_coverage"] = float(rng.uniform(0.0, 0.3))
    return vaccine(groups, statuses, **settings)


def random_case(
    seed,
    measure=None,
    *,
    targeting=None,
    features=None,
    communities=None,
    scenarios=None,
    groups=None,
    largest=None,
):
    """A case with an unlimited supply. What is left as None is drawn from the seed.

    `features` names some of `FEATURES`. With neither uptake nor caps, most targets are reachable.
    """
    rng = np.random.default_rng(seed)
    drawn = rng.integers([0, 0, 1, 2, 1, 2], [len(MEASURES), 4, 4, 8, 4, 5]).tolist()
    some = [feature for feature in FEATURES if rng.random() < 0.4]
    measure, targeting = measure or list(MEASURES)[drawn[0]], targeting or TARGETINGS[drawn[1]]
    given = communities, scenarios, groups, largest
    count, scenarios, groups, largest = (a or b for a, b in zip(given, drawn[2:], strict=True))
    features = some if features is None else features
    statuses, levels = 1 + ("statuses" in features), 1 + 2 * ("levels" in features)
    types = household_types(groups, largest, statuses)
    dilution = float(rng.uniform(0.2, 1.0)) * ("dilution" in features)
    disease = random_disease(rng, scenarios, statuses, groups, dilution)
    multiplier = (1.0, *np.sort(rng.uniform(0.6, 0.95, levels - 1))[::-1].tolist())
    objective = str(rng.choice(["doses", "coverage"]))
    made = []
    for n in range(count):
        counts = rng.uniform(1, 10 ** rng.uniform(1.5, 4), len(types.size))
        counts[1:] *= rng.random(len(counts) - 1) < 0.85
        r = np.tile(rng.uniform(0.8, 3.0, scenarios), (levels, 1))
        probability = rng.dirichlet(np.ones(scenarios))
        one = Community(
            f"town {n}",
            f"Town {n}",
            Households(types, counts),
            Scenarios(probability, r**0.7, (True,) * levels, multiplier, disease),
            random_risk(rng, measure),
            random_vaccine(rng, groups, statuses, targeting, features),
            (0.0, *np.cumsum(rng.uniform(0.0, 0.3, levels - 1)).tolist()),
            may_rise=float(rng.uniform(0.0, 0.2)),
            may_fall=float(rng.uniform(0.3, 1.0)),
            reserved_doses=float(rng.uniform(0, 0.02) * counts.sum()) * ("reserved" in features),
        )
        if "rt" not in features:
            contacts = r / policy_generation(one, None).total
            spread = replace(one.scenarios, contacts_or_rt=contacts, is_rt=(False,) * levels)
            one = replace(one, scenarios=spread)
        made.append(one)
    choose = str(rng.choice(["each", "each", "common", "Level 2"])) if levels > 1 else "each"
    return case_of(*made, choose=choose, objective=objective)


def random_matrix(rng, groups, assortative=True):
    """Contacts per pair. Without `assortative`, ages may avoid their own, so that it is clipped."""
    matrix = rng.uniform(0.0, 1.0, (groups, groups)) ** 2
    return matrix + matrix.T + np.diag(rng.uniform(0.5, 4.0, groups)) * assortative


def with_mixing(case, seed, *, matrix=True, immune=True):
    """The case with a random contact matrix and immunity, and R scaled to stay as it was."""
    rng, disease = np.random.default_rng([seed, 12]), case.communities[0].scenarios.disease
    contacts = random_matrix(rng, len(case.age_groups), seed % 4 < 3) if matrix else None
    if immune:
        disease = replace(disease, immune=rng.uniform(0, 0.7, disease.efficacy.shape))
    made = []
    for old in case.communities:
        new = replace(
            old, scenarios=replace(old.scenarios, disease=disease), contact_matrix=contacts
        )
        if not any(old.scenarios.is_rt):
            scale = policy_generation(old, None).total / policy_generation(new, None).total
            given = new.scenarios.contacts_or_rt * scale
            new = replace(new, scenarios=replace(new.scenarios, contacts_or_rt=given))
        made.append(new)
    return replace(case, communities=tuple(made))


def with_severity(case, seed):
    """The case with deaths per infection that differ by age, in the same way in every scenario."""
    rng, disease = np.random.default_rng([seed, 13]), case.communities[0].scenarios.disease
    by_age = 10 ** rng.uniform(-3.5, -1.5, len(case.age_groups))
    ones = np.ones_like(disease.efficacy)
    disease = replace(
        disease, severity=ones * by_age, severity_reduction=ones * rng.uniform(0, 0.8)
    )
    made = (replace(c, scenarios=replace(c.scenarios, disease=disease)) for c in case.communities)
    return replace(case, communities=tuple(made))
