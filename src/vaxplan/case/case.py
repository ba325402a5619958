"""A validated case: arrays for the planner, and what the report needs to describe them."""

from dataclasses import dataclass
from typing import Literal

from vaxplan.model.community import Community

Shortage = Literal["least_excess", "equal_risk", "reliability"]


@dataclass(frozen=True)
class Supply:
    """At most one of the three amounts is set; with none, the supply is unlimited."""

    doses: float | None = None
    share_of_population: float | None = None
    share_of_need: float | None = None
    shortage: Shortage = "least_excess"


@dataclass(frozen=True, eq=False)
class Case:
    name: str
    age_groups: tuple[str, ...]
    communities: tuple[Community, ...]
    statuses: tuple[str, ...] = ()  # empty where households have no status
    size_bands: tuple[str, ...] = ("1-2", "3-4", "5+")
    levels: tuple[str, ...] = ()  # empty where the case has none; scenarios then have one
    choose: str = "each"  # "each", "common" or a level's name
    objective: Literal["doses", "coverage"] = "doses"
    supply: Supply = Supply()
    criterion: str | None = None
    criteria: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
