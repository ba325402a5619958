import pytest

CASE = """
format = 1
name = "Two towns"
age_groups = ["0-19", "20-64", "65+"]
households = "households.csv"
communities = "communities.csv"
objective = "doses"

[vaccine]
targeting = "member"

[risk]
measure = "excess"
excess = 0.02

[[uncertainty]]
contacts = [0.9, 1.2, 1.5]
household_transmission = [0.3, 0.2, 0.25]

[[uncertainty]]
efficacy = [0.8, 0.95]
"infectivity:65+" = 0.4
"severity:0-19" = 0.0001
"severity:20-64" = 0.002
"severity:65+" = 0.05
"""
HOUSEHOLDS = """community,0-19,20-64,65+,households
North,0,1,0,900
North,0,0,2,700
North,2,2,0,600
North,3,2,1,150
South,0,1,0,300
South,0,0,2,400
South,2,2,0,500
South,3,2,1,300
"""
LEVELS = """
[[levels]]
name = "Open"
[[levels]]
name = "Masks on"
contact_multiplier = 0.7
penalty = 0.5
"""


@pytest.fixture
def towns(tmp_path):
    """The path of a small case with severity and reserved doses."""
    (tmp_path / "households.csv").write_text(HOUSEHOLDS)
    (tmp_path / "communities.csv").write_text("community,reserved_doses\nNorth,40\nSouth,\n")
    (tmp_path / "case.toml").write_text(CASE)
    return tmp_path / "case.toml"


@pytest.fixture
def towns_with_levels(towns):
    """South takes the stricter level, and North does not."""
    towns.write_text(CASE + LEVELS)
    table = "community,reserved_doses,penalty:Masks on\nNorth,40,\nSouth,,0.01\n"
    towns.with_name("communities.csv").write_text(table)
    return towns
