"""The default solver: the moment method, on any number of workers."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import partial

import numpy as np

from vaxplan.allocate.engine import Claim, Sharer
from vaxplan.allocate.shortage.equal_risk import EqualRisk
from vaxplan.allocate.shortage.least_excess import LeastExcess
from vaxplan.allocate.shortage.reliability import Reliability
from vaxplan.allocate.workers import Workers
from vaxplan.case.case import Shortage
from vaxplan.model.community import Community
from vaxplan.solve.need import Need, needs
from vaxplan.solve.problem import Effort

RULES: dict[Shortage, Callable[[Sequence[Claim], Effort, Workers], Sharer]] = {
    "least_excess": LeastExcess,
    "equal_risk": EqualRisk,
    "reliability": Reliability,
}

Memory = dict[object, Sequence[Need]]
"""Needs already solved. They do not depend on the supply, the penalties or the choice of levels."""


def _needs(
    communities: Sequence[Community], effort: Effort, strictest: int
) -> list[Sequence[Need]]:
    return [needs(community, effort, strictest) for community in communities]


def _key(community: Community, gap: float) -> object:
    vaccine = community.vaccine
    values = [getattr(vaccine, f.name) for f in fields(vaccine) if f.name != "pack_size"]
    settings = tuple(v.tobytes() if isinstance(v, np.ndarray) else v for v in values)
    return community.households, community.scenarios, community.risk, settings, gap


@dataclass(frozen=True)
class FastEngine:
    effort: Effort
    workers: Workers
    memory: Memory = field(default_factory=dict)
    shortage_gap: float = 0.0  # where a shortage may be solved more loosely than the needs

    def needs(self, communities: Sequence[Community], strictest: int) -> list[Sequence[Need]]:
        keys = [_key(community, self.effort.gap) for community in communities]
        found = {key: known for key in keys if (known := self.memory.get(key))}
        missing = {
            key: community
            for key, community in zip(keys, communities, strict=True)
            if key not in found or found[key][strictest].policy is None
        }
        task = partial(_needs, effort=self.effort, strictest=strictest)
        solved = self.workers.map("Working out needs", task, list(missing.values()))
        found.update(zip(missing, solved, strict=True))
        if not self.effort.late:  # a hurried answer is not one to reuse
            self.memory.update(found)
        return [found[key] for key in keys]

    def sharer(self, rule: Shortage, claims: Sequence[Claim]) -> Sharer:
        effort = replace(self.effort, gap=max(self.effort.gap, self.shortage_gap))
        return RULES[rule](claims, effort, self.workers)
