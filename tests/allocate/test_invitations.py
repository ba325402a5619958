import re
from dataclasses import replace

import numpy as np
import pytest

import vaxplan
from tests.cases import case_of, community, random_case, with_supply, with_vaccine
from vaxplan.allocate.results.invitations import sentences
from vaxplan.model.households import Invitation, Policy
from vaxplan.model.measures import Worst

AGES = ("0-17", "18-49", "50-64", "65+")


def said(*invitations, targeting="eligibility", ages=AGES, statuses=()):
    town = community(
        [[1, 0, 0, 1], [1, 1, 1, 1], [2, 1, 1, 1]],
        [1000] * 3,
        Worst(),
        contacts=[1],
        targeting=targeting,
        band_starts=(1, 3, 5),
    )
    case = replace(case_of(town), age_groups=ages, statuses=statuses)
    rules = tuple(Invitation(*invitation) for invitation in invitations)
    return sentences(case, town, replace(Policy.nobody(town.households.types), invitations=rules))


@pytest.mark.parametrize(
    ("invitations", "expected"),
    [
        ([], ["Invite nobody."]),
        ([(0, 2, (1, 2), 1)], ["Invite everyone aged 18 to 64 in a household of five or more."]),
        (
            [(0, 1, (0, 1, 2, 3), 1), (0, 2, (0, 1, 2, 3), 1), (0, 0, (0, 3), 0.25)],
            [
                "Invite everyone in a household of three or more.",
                "From all households of one or two, draw households by lot and invite everyone "
                "aged 0 to 17 or 65 and over in them, until these people have had 500 doses.",
            ],
        ),
        (
            [(0, 1, (1,), 0.875), (0, 1, (1, 2, 3), 0.125)],
            [
                "Invite everyone aged 18 to 49 in a household of three or four. From all "
                "households of three or four, draw households by lot and invite everyone aged 50 "
                "and over in them, until these people have had 250 doses."
            ],
        ),
        (
            [(0, 2, (1,), 0.5), (0, 2, (3,), 0.2)],
            [
                "From all households of five or more, draw households by lot and invite everyone "
                "aged 18 to 49 in them, until these people have had 500 doses. From the households "
                "of five or more not yet drawn, draw households by lot and invite everyone aged 65 "
                "and over in them, until these people have had 200 doses."
            ],
        ),
    ],
)
def test_sentences(invitations, expected):
    assert list(said(*invitations)) == expected


def test_age_targeting_names_no_size():
    assert said((0, 0, (3,), 1), targeting="age") == ("Invite everyone aged 65 and over.",)


def test_statuses_and_labels_that_are_not_ages():
    lines = said((0, 2, (0, 1), 1), ages=("a", "b", "c", "d"), statuses=("unvaccinated",))
    assert lines == (
        "Invite everyone in groups a and b in an unvaccinated household of five or more.",
    )


NUMBERS = {"one": 1, "two": 2, "three": 3, "four": 4, "five": 5}
STATUSES = ("unvaccinated", "vaccinated")


def reading(sentence, town, ages):
    """Whom one sentence names, by (household type, age group), knowing no other sentence."""
    types = town.households.types
    households, groups = np.ones(len(types.size), bool), np.ones(len(ages), bool)
    if status := re.search(r"\b(\w*vaccinated) household", sentence):
        households &= types.status == STATUSES.index(status[1])
    if sizes := re.search(r"households? of (\w+)(?: (?:or|to) (\w+))?", sentence):
        largest = np.inf if sizes[2] == "more" else NUMBERS[sizes[2] or sizes[1]]
        households &= (types.size >= NUMBERS[sizes[1]]) & (types.size <= largest)
    if spans := re.findall(r"(\d+) (?:to (\d+)|and over)", sentence):
        starts = [int(re.match(r"\d+", label)[0]) for label in ages]
        groups = np.array([any(int(a) <= s <= int(b or 200) for a, b in spans) for s in starts])
    return np.outer(households, groups)


def doses_as_read(lines, town, ages):
    """The doses of those who are all invited, and the quotas, each of which can be filled."""
    types = town.households.types
    full = town.households.counts[:, None] * types.members
    full = full * town.vaccine.doses_per_offer[types.status]
    everyone, quotas = np.zeros(full.shape, bool), []
    for sentence in re.split(r"(?<=\.) ", " ".join(lines)):
        assert not re.search("%|those", sentence)
        if quota := re.search(r"have had ([\d,]+) dose", sentence):
            quotas.append((int(quota[1].replace(",", "")), reading(sentence, town, ages)))
        elif sentence != "Invite nobody.":
            everyone |= reading(sentence, town, ages)
    for doses, among in quotas:
        assert doses <= full[among & ~everyone].sum() + 0.5
    return full[everyone].sum() + sum(doses for doses, _ in quotas)


@pytest.mark.parametrize("seed", range(24))
def test_sentences_read_literally_give_the_plans_doses(seed):
    targeting = ("eligibility", "age", "eligibility")[seed % 3]
    features = ("statuses", "uptake", "reserved")[seed % 4 :]
    case = random_case(seed, "excess", targeting=targeting, features=features, groups=3, largest=5)
    ages = ("0-17", "18-64", "65+")
    case = replace(case, age_groups=ages, statuses=STATUSES if case.statuses else ())
    if seed % 3 == 2:
        case = replace(case, priority=("oldest_first", "largest_households")[seed % 2])
    if seed % 5 < 2:
        case = with_vaccine(with_supply(case, share_of_need=0.7), pack_size=10)
    plan = vaxplan.plan(case)
    assert plan.doses > 0
    for place in plan.allocations:
        town, spare = place.community, place.order.spare if place.order else 0
        meant = (place.order or place).doses - spare - town.reserved_doses
        # Each quota is rounded to a whole dose.
        assert doses_as_read(place.invitations, town, ages) == pytest.approx(meant, abs=3)
