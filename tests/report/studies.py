"""Small made-up cases for the tests of results."""

import csv
import json

import tomli_w

NAMES = ["=1+1", "<b>Doña Ana</b>", "</svg><script>x</script>", "<r>&x</r>", "constructor"]
LONG = "The Consolidated Metropolitan Municipality of Upper and Lower Northumberland, "
AGES = ["0-19", "20-64", "65+"]
HOUSEHOLDS = [
    ((0, 1, 0), 200),
    ((0, 0, 1), 120),
    ((0, 2, 0), 220),
    ((0, 0, 2), 90),
    ((1, 2, 0), 140),
    ((2, 2, 0), 120),
    ((1, 2, 1), 30),
    ((3, 2, 0), 60),
    ((2, 2, 1), 20),
]
DISEASE = [
    {"rt": [1.1, 1.3, 1.6], "probability": [0.3, 0.5, 0.2]},
    {"efficacy": [0.8, 0.9], "household_transmission": [0.3, 0.2], "infectivity:65+": 0.4},
]
SEVERITY = {"severity:0-19": 0.00002, "severity:20-64": 0.001, "severity:65+": 0.06}
LEVELS = [{"name": "Open"}, {"name": "<i>Masks</i>", "contact_multiplier": 0.8, "penalty": 0.3}]


def square(west, south, side=1.0):
    east, north = west + side, south + side
    return [[west, south], [east, south], [east, north], [west, north], [west, south]]


def write_case(folder, names=("North", "South"), statuses=(), mapped=False, **settings):
    """Communities with the ids 01001, 01002 and so on, each unlike the others."""
    folder.mkdir(parents=True, exist_ok=True)
    ids = [f"{1001 + n:05}" for n in range(len(names))]
    households = [
        [id_, *([status] if statuses else []), *members, 10 * (n + 1) * count + n % 5 * 300 * kind]
        for n, id_ in enumerate(ids)
        for status in statuses or [None]
        for kind, (members, count) in enumerate(HOUSEHOLDS)
    ]
    header = ["community", *(["status"] if statuses else []), *AGES, "households"]
    tables = {
        "households.csv": [header, *households],
        "communities.csv": [["community", "name"], *zip(ids, names, strict=True)],
    }
    for name, rows in tables.items():
        with (folder / name).open("w", newline="", encoding="utf-8") as file:
            csv.writer(file).writerows(rows)
    case = {
        "format": 1,
        "name": "A test",
        "objective": "doses",
        "age_groups": AGES,
        "households": "households.csv",
        "communities": "communities.csv",
        "risk": {"measure": "excess", "excess": 0.01},
        "vaccine": {"targeting": "eligibility"},
        "uncertainty": [*DISEASE, SEVERITY],
    }
    if mapped:
        features = [
            {"type": "Feature", "id": id_, "geometry": {"type": "Polygon", "coordinates": [ring]}}
            for n, id_ in enumerate(ids)
            for ring in [square(10 + n % 3, 40 + n // 3)]
        ]
        collection = {"type": "FeatureCollection", "features": features}
        (folder / "map.geojson").write_text(json.dumps(collection))
        case["boundaries"] = "map.geojson"
    (folder / "case.toml").write_text(tomli_w.dumps(case | settings), encoding="utf-8")
    return folder / "case.toml"


def write_full_case(folder):
    """A shortage with every optional part, and names that try to be markup."""
    folder.mkdir(parents=True, exist_ok=True)
    days = [f"2020-07-{day:02},{1.2 + day % 7 / 15:.2f}" for day in range(1, 31)]
    (folder / "rt.csv").write_text("\n".join(["date,rt", *days]))
    return write_case(
        folder,
        NAMES,
        statuses=("unvaccinated", "vaccinated"),
        mapped=True,
        name="=2+2 & <u>more</u>",
        levels=LEVELS,
        supply={"doses": 20_000},
        vaccine={"targeting": "eligibility", "pack_size": 100},
        uncertainty=[
            {"rt": {"series": "rt.csv", "from": "2020-07-01", "bins": 3}},
            DISEASE[1] | {"immune:vaccinated": 0},
            SEVERITY,
        ],
    )
