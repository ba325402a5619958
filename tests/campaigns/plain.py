"""The campaign by plain loops over explicit compartments, from the case and `schedule` alone."""

import numpy as np

from vaxplan.model.reproduction import outside_contacts


def groups_of(case):
    """The names, people by (community, age, group), and each group's settings."""
    groups = [*case.settings["campaign"]["groups"], {"name": "general", "share": 1}]
    left = np.array([c.households.people[0] for c in case.communities])
    people = np.zeros((*left.shape, len(groups)))
    for g, group in enumerate(groups):
        for i, age in enumerate(case.age_groups):
            if age in group.get("ages", case.age_groups):
                people[:, i, g] = left[:, i] * group["share"]
                left[:, i] -= people[:, i, g]
    return [group["name"] for group in groups], people, groups


def doses_of(case, schedule):
    """First and second doses, each by (week, community, age, group)."""
    names, people, _ = groups_of(case)
    ids = [community.id for community in case.communities]
    doses = np.zeros((2, case.settings["campaign"]["weeks"], *people.shape))
    for row in schedule.itertuples():
        at = ids.index(row.community), case.age_groups.index(row.age_group), names.index(row.group)
        doses[:, row.week - 1, *at] += row.first_doses, row.second_doses
    return doses


def outcomes(case, schedule, flows, infected):
    """The mean infections, admissions, deaths and years lost."""
    probability = case.communities[0].scenarios.probability
    doses = doses_of(case, schedule)
    each = [_scenario(case, doses, flows, infected, s) for s in range(len(probability))]
    return dict(
        zip(["infections", "admissions", "deaths", "years_lost"], probability @ each, strict=True)
    )


def _pairs(community, dilution):
    types, pairs = community.households.types, 0
    for members, count in zip(types.members, community.households.counts, strict=True):
        weight = count * max(members.sum() - 1, 1) ** -dilution
        pairs = pairs + weight * (np.outer(members, members) - np.diag(members))
    return pairs


def _scenario(case, doses, flows, infected, s):
    keys, (_, people, groups) = case.settings["campaign"], groups_of(case)
    diseases = [community.scenarios.disease for community in case.communities]

    def given(name, otherwise=0.0):
        values = [getattr(disease, name) for disease in diseases]
        return otherwise if values[0] is None else np.array([v[s, 0] for v in values])[:, :, None]

    def over(top, bottom):
        return np.divide(top, bottom, out=np.zeros(np.shape(bottom)), where=bottom > 1e-9)

    by_age, population = people.sum(axis=2), people.sum(axis=(1, 2))
    relative = np.array([group.get("severity_multiplier", 1) for group in groups])
    relative = relative * over(by_age, people @ relative)[:, :, None]
    efficacy, milder = given("efficacy"), given("severity_reduction")
    latent, infectious = keys["latent_days"], keys["infectious_days"]
    m = [outside_contacts(community, 0)[s] for community in case.communities]
    kernels = [c.mixing.kernel[np.ix_(c.mixing.pool, c.mixing.pool)] for c in case.communities]
    homes = [
        d.household_transmission[s] * over(_pairs(c, d.dilution), np.outer(n, n))
        for c, d, n in zip(case.communities, diseases, by_age, strict=True)
    ]
    travel = flows / flows.sum(axis=1, keepdims=True)

    # The susceptible, apart as a course has not yet covered them or has failed them.
    uncovered, failed, not_reached = people * (1 - given("immune")), 0 * people, people.copy()
    ill = {"outside": infected[:, None] * by_age, "home": 0 * by_age}
    incubating = {where: count * latent / infectious for where, count in ill.items()}
    effect, totals = keys.get("first_dose_efficacy", 1), np.zeros(4)
    weekly = np.ones(keys["weeks"]) * keys["contact_multiplier"]
    today = weekly[0] if case.communities[0].scenarios.gives_rt(0) else 1
    for week, multiplier in enumerate(weekly / today):
        if (then := week - keys["protection_weeks"]) >= 0:
            reached = effect * doses[0, then] + (1 - effect) * doses[1, then]
            moved = uncovered * over(reached, not_reached)
            uncovered, failed = uncovered - moved, failed + moved * (1 - efficacy)
            not_reached -= reached
        for _ in range(7):
            there = travel.T @ (ill["outside"] + ill["home"]) / (travel.T @ population)[:, None]
            met = travel @ there * given("infectivity")[:, :, 0] * (by_age > 0)
            outside = np.array([m[c] * kernels[c] @ met[c] for c in range(len(m))])
            outside = multiplier * given("susceptibility") * outside[:, :, None] / infectious
            home = np.array([h @ j for h, j in zip(homes, ill["outside"], strict=True)])
            chance = 1 - np.exp(-outside - home[:, :, None] / infectious)
            new = {"outside": (uncovered + failed) * (1 - np.exp(-outside))}
            new["home"] = (uncovered + failed) * chance - new["outside"]
            spared = given("admission_reduction", milder)
            deaths = chance * relative * given("severity") * (uncovered + failed * (1 - milder))
            beds = chance * relative * given("admission") * (uncovered + failed * (1 - spared))
            lost = deaths * given("years_lost")
            totals += sum(new.values()).sum(), beds.sum(), deaths.sum(), lost.sum()
            uncovered, failed = uncovered * (1 - chance), failed * (1 - chance)
            for where, count in new.items():
                ill[where] = ill[where] * (1 - 1 / infectious) + incubating[where] / latent
                incubating[where] = incubating[where] * (1 - 1 / latent) + count.sum(axis=2)
    return totals
