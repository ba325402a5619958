"""The campaign's `optimal` as a general solver would take it: CasADi's derivatives, and Ipopt.

The variables are the first doses, and the epidemic is simulated inside the objective. Its states
as variables, as in Lemaitre et al. 2022 (doi:10.1371/journal.pcbi.1010237), would number two
million for ten counties. The Hessian is dense, so Ipopt uses its limited-memory one.
"""

import time
from dataclasses import dataclass

import casadi as ca
import numpy as np
from scipy import sparse

from vaxplan.campaigns.simulation.epidemic import Epidemic
from vaxplan.campaigns.supply.logistics import Logistics, Schedule

_MOST_ITERATIONS = 120  # after 70 or so it gains only in the fifth figure


@dataclass(frozen=True)
class Solved:
    at_start: float  # the objective, to check that the model is the same
    path: list[tuple[float, float]]  # CPU seconds and objective, at iterates that keep the limits
    seconds: float
    status: str

    @property
    def best(self) -> float:
        return min(value for _, value in self.path)

    def seconds_to(self, value: float) -> float | None:
        return next((seconds for seconds, reached in self.path if reached <= value), None)


def _scenario(epidemic: Epidemic, outcome: str, s: int) -> ca.Function:
    """One week of one scenario, in which nothing wanes. Matrices are by (age group, community)."""
    ages, count = epidemic.state.infectious[:, s].shape
    state, cover = ca.SX.sym("state", ages, 5 * count), ca.SX.sym("cover", ages, 2 * count)
    q, e, i, f, j = ca.horzsplit(state, count)
    covered, weighted = ca.horzsplit(cover, count)
    multiplier, change = ca.SX.sym("multiplier"), ca.SX.sym("change", count)
    rates, people = epidemic.rates, ca.DM(epidemic.rates.people[:, 0])
    arrays = rates.outside, rates.infectivity, epidemic.state.susceptible, rates.efficacy[0]
    transmission_rate, infectivity, z, efficacy, each, milder = (
        ca.DM(values[:, s]) for values in (*arrays, *epidemic.counts[outcome])
    )
    spared, x = 1 - (1 - efficacy) * (1 - milder), ca.repmat(change.T, ages, 1)
    latent, infectious = 1 / epidemic.periods[0].onset, 1 / epidemic.periods[0].recovery
    home = epidemic.pairs * epidemic.transmission[s] / infectious
    exposed, transmission_rate, total = (
        z * (people - efficacy * covered),
        x * transmission_rate * multiplier / infectious,
        0,
    )
    for _ in range(7):
        outside = transmission_rate * (
            ca.DM(epidemic.contacts) @ (infectivity * (i @ epidemic.routes.dense))
        )
        at_home = x * ca.horzcat(*(ca.DM(home[:, :, c]) @ j[:, c] for c in range(count)))
        caught, abroad = q * (1 - ca.exp(-outside - at_home)), q * (1 - ca.exp(-outside))
        i, j = i * (1 - 1 / infectious) + e / latent, j * (1 - 1 / infectious) + f / latent
        e, f = e * (1 - 1 / latent) + exposed * caught, f * (1 - 1 / latent) + exposed * abroad
        q, total = q - caught, total + caught
    objective = ca.sum1(ca.sum2(total * z * each * (people - spared * weighted)))
    return ca.Function(
        "week", [state, cover, multiplier, change], [ca.horzcat(q, e, i, f, j), objective]
    )


def solve(
    epidemic: Epidemic, logistics: Logistics, outcome: str, start: np.ndarray, free: np.ndarray
) -> Solved:
    """From the schedule `start`, whose cells that are not `free` stay. Building is not timed."""
    weeks, count, cells = start.shape
    usable = np.zeros(start.shape, bool)
    usable[logistics.open_weeks[:, 0]] = (logistics.waiting > 0) & free
    week, place, cell = np.nonzero(usable)
    fixed, size = start * ~free, logistics.waiting[place, cell]  # a variable is a share of these

    # The cover and the limits are linear in the doses, so each variable's column says it all.
    def linear(first: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        schedule = Schedule(logistics, first[:, None])
        visits = first + schedule.second[:, 0]
        limits = (
            schedule.used.sum(axis=(1, 2)).cumsum() / logistics.arrived[-1],
            (visits.sum(axis=2) / logistics.capacity).ravel(),
            (first.sum(axis=0) / np.maximum(logistics.waiting, 1)).ravel(),
        )
        covered = schedule.cover[:, 0].cumsum(axis=1)[:, :weeks]
        return covered.transpose(1, 0, 3, 2).ravel(), np.concatenate(limits)

    def column(n: int) -> list[sparse.csc_array]:
        one = np.zeros(start.shape)
        one[week[n], place[n], cell[n]] = size[n]
        return [sparse.csc_array((a - b)[:, None]) for a, b in zip(linear(one), none, strict=True)]

    none, (cover_fixed, used_fixed) = linear(0 * start), linear(fixed)
    by_cover, by_limit = (
        sparse.csc_matrix(sparse.hstack(side))
        for side in zip(*map(column, range(len(size))), strict=True)
    )
    most = np.concatenate(
        [logistics.arrived / logistics.arrived[-1], np.ones(count * (weeks + cells))]
    )
    rows = np.flatnonzero(by_limit.getnnz(axis=1))
    by_limit, most = by_limit[rows], (most - used_fixed)[rows]

    x = ca.MX.sym("x", len(size))
    cover = ca.reshape(ca.DM(by_cover) @ x + cover_fixed, len(epidemic.contacts), -1)
    state = np.concatenate([np.ones_like(epidemic.state.latent), *epidemic.state[1:5]], axis=2)
    change = epidemic.change.by_week()
    objective = sum(
        chance * ca.sum2(run(state[:, s], cover, epidemic.multiplier[None], change[:, s].T)[1])
        for s, chance in enumerate(epidemic.probability)
        for run in [_scenario(epidemic, outcome, s).mapaccum(weeks)]
    )
    x0 = start[usable] / size
    at_start = float(ca.Function("harm", [x], [objective])(x0))
    watch = _Watch(by_limit, most)
    options = {"hessian_approximation": "limited-memory", "max_iter": _MOST_ITERATIONS, "tol": 1e-6}
    options |= {"jac_d_constant": "yes", "print_level": 0, "sb": "yes"}
    solver = ca.nlpsol(
        "campaign",
        "ipopt",
        {"x": x, "f": objective, "g": ca.DM(by_limit) @ x},
        {"ipopt": options, "print_time": False, "iteration_callback": watch},
    )
    watch.began = time.process_time()
    solver(x0=x0, lbx=0, ubg=most)
    seconds = time.process_time() - watch.began
    return Solved(at_start, watch.path, seconds, solver.stats()["return_status"])


class _Watch(ca.Callback):
    """Notes the time and objective of each iterate that keeps the limits."""

    def __init__(self, matrix: sparse.csc_matrix, most: np.ndarray) -> None:
        super().__init__()
        self._matrix, self._most = matrix, most
        self.began, self.path = 0.0, []
        self.construct("watch", {})

    def get_n_in(self) -> int:
        return ca.nlpsol_n_out()

    def get_sparsity_in(self, at: int) -> ca.Sparsity:
        rows, columns = self._matrix.shape
        sizes = {"f": 1, "x": columns, "lam_x": columns, "g": rows, "lam_g": rows}
        size = sizes.get(ca.nlpsol_out(at))
        return ca.Sparsity.dense(size) if size else ca.Sparsity(0, 0)

    def eval(self, arguments: list[ca.DM]) -> list[int]:
        now = dict(zip(ca.nlpsol_out(), arguments, strict=True))
        if (self._matrix @ now["x"].full().ravel() <= self._most + 1e-6).all():
            self.path.append((time.process_time() - self.began, float(now["f"])))
        return [0]
