"""One community's expected outcome under a policy, and what each home adds to it.

These are the final-size equations, written apart from `model.outcomes`, which checks the result.
At fixed pressures they are linear in the policy, so one adjoint solve for each scenario values
every home. A little pressure from outside rounds the kink at R = 1, at which a descent would stall.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from vaxplan.arrays import Floats
from vaxplan.errors import SolverError
from vaxplan.model.community import Community
from vaxplan.model.outcomes import OUTCOMES
from vaxplan.model.reproduction import dilution_factor
from vaxplan.outcome.columns import MOST_PRESSURE, MOST_STEPS, RARE, SETTLED, Homes
from vaxplan.parallel.workers import compiled_loops

_SINGLE_FROM = 1e-5
_AT_ONCE = 60_000  # pairs of a home and a scenario


@dataclass(frozen=True, eq=False)
class Settled:
    """The end of the epidemic in each scenario, with what its slopes need."""

    outcome: float  # per head
    pressure: Floats  # (scenarios, pools)
    real: type[np.floating[Any]]  # the precision of its sums
    price: Floats  # (scenarios, pools): the outcome that more infectivity in a pool leads to


class Epidemics:
    """Arrays are by (cell, scenario, kind), with the cells and kinds of `Homes`."""

    def __init__(
        self, community: Community, homes: Homes, contacts: Floats, weights: Mapping[str, float]
    ) -> None:
        """`weights` says how much each outcome counts. Efficacy must be against infection."""
        disease, mixing = community.scenarios.disease, community.mixing
        status, size = np.array([cell[:2] for cell in homes.cells]).T

        def by_kind(uninvited: Floats, invited: Floats) -> Floats:
            both = np.concatenate([uninvited, invited], axis=2)
            return np.ascontiguousarray(both[:, status].transpose(1, 0, 2))

        uptake, harm = community.vaccine.uptake, np.zeros((2, *disease.efficacy.shape))
        open_ = np.ones_like(disease.efficacy) - (0 if disease.immune is None else disease.immune)
        for name, weight in weights.items():
            if (rates := OUTCOMES[name].per_infection(disease)) is None:
                raise SolverError(f"The case lacks the parameters for {name}.")
            count, dosed = weight * rates[0] * open_, (1 - disease.efficacy) * (1 - rates[1])
            harm += count, count * (1 - uptake + uptake * dosed)
        susceptible = by_kind(open_, open_ * (1 - uptake * disease.efficacy))
        factor = dilution_factor(size, disease.dilution)[:, None, None]
        self._homes, self._kernel, self._harm = homes, mixing.kernel, by_kind(*harm)
        self._probability = community.scenarios.probability
        self._pool = np.tile(mixing.pool, 2)
        self._pools = np.eye(len(mixing.kernel))[self._pool]
        self._beta = by_kind(disease.susceptibility, disease.susceptibility)
        self._force = (
            contacts[:, None] * by_kind(disease.infectivity, disease.infectivity) * susceptible
        )
        self._at_home = disease.household_transmission[:, None] * factor * susceptible

    def _chances(self, pressure: Floats) -> tuple[Floats, Floats]:
        """The log of the chance that a person brings nothing home to a housemate; and their own
        chance of escaping outside, over that."""
        escapes = np.exp(-np.minimum(self._beta * (pressure @ self._pools.T), MOST_PRESSURE))
        harmless = 1 - self._at_home * (1 - escapes)
        return np.log(harmless), escapes / harmless

    def settle(
        self, per_head: Floats, imported: float, near: Settled | None = None, exact: bool = False
    ) -> Settled:
        """By Newton's method, from a like policy's pressures where those lie above the root.

        `exact` takes no short cut, however large the import.
        """
        pools, kernel, kinds = self._pools, self._kernel, len(self._pools)
        # Single precision is three times as fast, and its rounding is lost in a large import.
        real = np.float32 if imported >= _SINGLE_FROM and not exact else np.float64
        if real is np.float32 and compiled_loops.get():
            return self._settle_compiled(per_head, imported, near)
        members, weighted, rare = [], [], []
        everyone = np.empty((len(self._beta), 1, kinds))
        pairs = np.empty((len(self._beta), kinds, kinds))
        for n, (_, _, span) in enumerate(self._homes.cells):
            used = span.start + np.flatnonzero(per_head[span] > 0)
            counts = self._homes.members.take(used, axis=0).astype(float)
            each = counts * per_head[used, None]
            everyone[n], pairs[n] = per_head[used] @ counts, each.T @ counts
            # Most kinds of home are rare, and what they bring home is taken to first order.
            least = RARE * per_head[used].sum() / max(len(used), 1) * (real is np.float32)
            kept = np.flatnonzero(per_head[used] > least)
            counts, each = counts.take(kept, axis=0), each.take(kept, axis=0)
            rare.append(pairs[n] - each.T @ counts)
            members.append(counts.T.astype(real, order="C"))
            each = each.T.astype(real, order="C")
            both = (each[:, None] * members[n]).reshape(kinds * kinds, len(kept))
            weighted.append((each.T, both.T))
        ceiling = (self._force * everyone).sum(axis=0) @ pools @ kernel + imported
        pressure = ceiling if near is None else np.minimum(near.pressure, ceiling)
        for _ in range(MOST_STEPS):
            log_harmless, own = self._chances(pressure)
            sums = everyone + log_harmless @ rare
            by_pair = np.repeat(pairs[:, None], own.shape[1], 1)
            for n, (each, both) in enumerate(weighted):
                reach = np.exp(log_harmless[n].astype(real) @ members[n])
                reach -= 1
                sums[n] += reach @ each
                by_pair[n] += (reach @ both).reshape(-1, kinds, kinds)
            missed, brought = own * np.maximum(sums, 0), self._beta * self._at_home * own
            together = by_pair @ (brought[..., None] * pools)
            slopes = (
                own[..., None] * together + (missed * (self._beta - brought))[..., None] * pools
            )
            reached = np.maximum(everyone - missed, 0)
            caused = (self._force * reached).sum(axis=0) @ pools @ kernel + imported
            response = kernel @ pools.T @ (self._force[..., None] * slopes).sum(axis=0)
            inverse = np.linalg.inv(np.eye(len(kernel)) * (1 + 1e-12) - response)
            move = (inverse @ (caused - pressure)[..., None])[..., 0]
            # Where infection still grows by itself, a step would lead away from the root.
            growing = (inverse.sum(axis=2) <= 0).any(axis=1, keepdims=True)
            scale = pressure.max(axis=1, keepdims=True)
            rounding = 4 * np.finfo(real).eps * (inverse @ ceiling[..., None])[..., 0]
            if not growing.any() and (np.abs(move) <= SETTLED * scale + rounding).all():
                rise = (self._harm[..., None] * slopes).sum(axis=(0, 2))
                outcome = (self._harm * reached).sum(axis=(0, 2)) + (rise * move).sum(axis=1)
                price = (rise[:, None] @ inverse)[:, 0] @ kernel
                return Settled(
                    max(float(self._probability @ outcome), 0.0), pressure + move, real, price
                )
            pressure = np.where(growing, ceiling, np.clip(pressure + move, imported, ceiling))
        if real is np.float32:  # the short cuts fail where nearly all are infected at home
            return self.settle(per_head, imported, exact=True)
        raise SolverError("The final size of the epidemic did not settle.")

    def _settle_compiled(self, per_head: Floats, imported: float, near: Settled | None) -> Settled:
        from vaxplan.outcome import compiled

        edges = np.array([0, *(span.stop for _, _, span in self._homes.cells)])
        by_kind = map(np.ascontiguousarray, (self._beta, self._force, self._at_home, self._harm))
        kernel = np.ascontiguousarray(self._kernel)
        arrays = compiled.FinalSizeArrays(self._homes.by_kind, edges, self._pool, kernel, *by_kind)
        pressure, price = np.full((2, len(self._probability), len(kernel)), np.inf)
        if near is not None:
            pressure[:] = near.pressure
        outcomes = compiled.settle(arrays, per_head, imported, pressure, price)
        if np.isnan(outcome := float(self._probability @ outcomes)):
            return self.settle(per_head, imported, exact=True)
        return Settled(max(outcome, 0.0), pressure, np.float32, price)

    def values(self, settled: Settled) -> Floats:
        """The outcome's slope in the number of each home per head."""
        log_harmless, own = self._chances(settled.pressure)
        worth = self._harm + self._force * (settled.price @ self._pools.T)
        worth *= self._probability[:, None]
        values = np.empty(len(self._homes.members))
        for n, (_, _, span) in enumerate(self._homes.cells):
            values[span] = (worth[n] * (1 - own[n])).sum(axis=0) @ self._homes.by_kind[:, span]
            log, spared = (v.astype(settled.real) for v in (log_harmless[n], worth[n] * own[n]))
            if settled.real is np.float32 and compiled_loops.get():
                from vaxplan.outcome.compiled import at_home

                at_home(self._homes.by_kind, span.start, log, spared, values[span])
                continue
            step = max(_AT_ONCE // len(log), 1)
            for start in range(span.start, span.stop, step):
                some = slice(start, min(start + step, span.stop))
                members = self._homes.members[some]
                values[some] -= np.einsum(
                    "hk,hk->h", (np.exp(members @ log.T) - 1) @ spared, members
                )
        return values
