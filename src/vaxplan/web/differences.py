"""Two plans side by side, from their results."""

from dataclasses import dataclass
from typing import Any

from pydantic import BaseModel, Field

from vaxplan.web.store.documents import CASE_FILE


@dataclass(frozen=True)
class Side:
    """All that a comparison needs of one plan, as plain data."""

    result: dict[str, Any]
    settings: dict[str, str]  # the form, in words
    outcomes: dict[str, float | None]


class CommunityFigures(BaseModel):
    """One community's figures under one plan."""

    doses: float
    need: float | None
    level: str | None
    reliability: float
    excess: float
    target_met: bool


class CommunityDifference(BaseModel):
    """One community under two plans."""

    name: str = Field(description="The community's id.")
    display_name: str
    first: CommunityFigures | None = Field(description="Null where the plan lacks this community.")
    second: CommunityFigures | None
    change: float = Field(description="The second plan's doses, less the first's.")


class Totals(BaseModel):
    """One plan's figures over all communities."""

    name: str
    status: str
    doses: float
    need: float | None = Field(description="Null where a target is out of reach.")
    infections: float | None = Field(description="Expected with the plan, like the next two.")
    admissions: float | None
    deaths: float | None
    excess: float
    rt: float = Field(description="With the plan, weighted by population.")
    targets_met: int
    communities: int


class Difference(BaseModel):
    """Two plans side by side."""

    first: Totals
    second: Totals
    settings: dict[str, tuple[str, str]] = Field(description="The fields that differ, by label.")
    same_files: bool
    communities: list[CommunityDifference] = Field(description="The largest change first.")


def difference(first: Side, second: Side) -> Difference:
    before, after = ({c["name"]: c for c in side.result["communities"]} for side in (first, second))
    communities = [
        CommunityDifference(
            name=name,
            display_name=either["display_name"],
            first=before.get(name),
            second=after.get(name),
            change=after.get(name, {}).get("doses", 0) - before.get(name, {}).get("doses", 0),
        )
        for name, either in (before | after).items()
    ]
    old, new = first.settings, second.settings
    pairs = {label: (old.get(label, "–"), new.get(label, "–")) for label in old | new}
    return Difference(
        first=_totals(first),
        second=_totals(second),
        settings={label: pair for label, pair in pairs.items() if pair[0] != pair[1]},
        same_files=_tables(first) == _tables(second),
        communities=sorted(communities, key=lambda each: -abs(each.change)),
    )


def _tables(side: Side) -> dict[str, str]:
    """A study's case file differs with every edit, which the settings show."""
    return {name: digest for name, digest in side.result["inputs"].items() if name != CASE_FILE}


def _totals(side: Side) -> Totals:
    result, places = side.result, side.result["communities"]
    needs = [each["need"] for each in places]
    return Totals(
        need=None if None in needs else sum(needs),
        infections=side.outcomes.get("infections"),
        admissions=side.outcomes.get("admissions"),
        deaths=side.outcomes.get("deaths"),
        **{key: result[key] for key in ("name", "status", "doses", "excess")},
        rt=sum(each["rt_after"] * each["population"] for each in places) / result["population"],
        targets_met=sum(each["target_met"] for each in places),
        communities=len(places),
    )
