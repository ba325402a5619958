import datetime

import numpy as np
import pytest

from vaxplan import rollout

CLASSES = {
    "sensitivity": [
        {
            "name": "high",
            "share": 0.5,
            "onset": 0.2,
            "recovery": 1 / 14,
            "cure": 0.05,
            "death": 0.025,
        },
        {
            "name": "low",
            "share": 0.5,
            "onset": 0.1,
            "recovery": 1 / 14,
            "cure": 0.1,
            "death": 0.025,
        },
    ],
    "contact": [
        {"name": "high", "share": 0.5, "contacts": 25},
        {"name": "low", "share": 0.5, "contacts": 15},
    ],
}


@pytest.fixture(scope="session")
def make():
    """A case with the classes of the paper's Table 15; keywords replace keys of [rollout]."""

    def build(folder=None, study=None, **keys):
        usual = {"periods": 20, "infection_probability": 0.04, "efficacy": 0.9}
        usual |= {"susceptible": 10_000, "exposed": 50, "doses_per_period": 400}
        document = {"rollout": usual | CLASSES | keys} | ({"study": study} if study else {})
        return rollout.from_dict(document, folder=folder)

    return build


@pytest.fixture(scope="session")
def random_keys():
    """Seeded keys for a case of some classes."""

    def draw(seed, sensitivities=2, contacts=2):
        random = np.random.default_rng(seed)

        def classes(count, **ranges):
            return [
                {"name": f"c{place}", "share": share}
                | {key: random.uniform(*bounds) for key, bounds in ranges.items()}
                for place, share in enumerate(random.dirichlet(np.full(count, 3)))
            ]

        rates = {"onset": (0.05, 0.4), "recovery": (0.02, 0.3), "cure": (0.05, 0.3)}
        return {
            "sensitivity": classes(sensitivities, **rates, death=(0, 0.1)),
            "contact": classes(contacts, contacts=(3, 30)),
            "infection_probability": random.uniform(0.03, 0.09),
        }

    return draw


@pytest.fixture(scope="session")
def weekly_file(tmp_path_factory):
    def write(cases):
        path, first = tmp_path_factory.mktemp("series") / "cases.csv", datetime.date(2021, 1, 4)
        rows = (f"{first + datetime.timedelta(7 * n)},{count}\n" for n, count in enumerate(cases))
        path.write_text("week,new_cases\n" + "".join(rows))
        return path

    return write
