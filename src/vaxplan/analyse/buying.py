"""Sweeps of a campaign: which keys make one, and what each further dose buys."""

from collections.abc import Iterable, Mapping, Sequence
from operator import itemgetter

from vaxplan.case.schema.columns import OVER_TIME
from vaxplan.case.schema.labels import name_of
from vaxplan.errors import InputError
from vaxplan.tables.names import fold
from vaxplan.tables.settings import split_key

Figures = dict[str, float | None]
AVERTED = ("death", "admission", "infection")
_SECTIONS = "campaign", "costs"  # of a case, which only a campaign reads
_SUPPLY = (("campaign", "stock"), ("campaign", "deliveries"))
_NO_MORE = 1e-4  # of what is averted: a smaller gain is rounding in the search


def key_parts(key: str) -> tuple[str, ...]:
    """A dotted key's parts, spelt one way."""
    return tuple(map(fold, split_key(key)))


def sweeps_campaign(keys: Iterable[str]) -> bool:
    """Whether any key is only a campaign's. Raises InputError if another is only a plan's."""
    parts = {key: key_parts(key) for key in keys}
    own = [k for k, p in parts.items() if p[0] in _SECTIONS or name_of(p[-1]) in OVER_TIME]
    for key, path in parts.items():
        if own and path[0] in ("supply", "risk", "objective") and path[-1] != "fair_share":
            raise InputError(f"a campaign ignores it, so it cannot vary beside {own[0]}", key=key)
    return bool(own)


def further(points: Sequence[Mapping[str, object]], found: Sequence[Figures]) -> list[Figures]:
    """What each further outcome averted takes, from the next smaller supply with all else alike.

    That supply must begin to arrive in the same week, or be none at all.
    """
    known = [{key: value for key, value in own.items() if value is not None} for own in found]
    others = [[v for k, v in point.items() if key_parts(k)[:2] not in _SUPPLY] for point in points]
    steps: list[Figures] = []
    for own, alike in zip(known, others, strict=True):
        smaller = [
            rival
            for rival, theirs in zip(known, others, strict=True)
            if own and rival and theirs == alike and rival["delivered"] < own["delivered"]
            if rival["first_delivery_week"] == own["first_delivery_week"] or not rival["delivered"]
        ]
        steps.append(_step(own, max(smaller, key=itemgetter("delivered"))) if smaller else {})
    return steps


def _step(own: Mapping[str, float], smaller: Mapping[str, float]) -> Figures:
    """None where the further doses avert no more."""
    more, step = {key: own[key] - smaller[key] for key in own.keys() & smaller.keys()}, Figures()
    for one in (one for one in AVERTED if f"{one}s_averted" in more):
        gain = more[f"{one}s_averted"]
        gains = gain > _NO_MORE * abs(own[f"{one}s_averted"])
        for name, key in {"doses": "delivered", "cost": "net_cost"}.items():
            if key in more:
                step[f"{name}_per_further_{one}"] = more[key] / gain if gains else None
    return step
