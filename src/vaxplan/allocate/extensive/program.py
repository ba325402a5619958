"""A linear or mixed-integer program: put together in blocks, and solved with HiGHS."""

import math
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace

import highspy
import numpy as np
from scipy import sparse

from vaxplan.arrays import Flags, Floats, Ints
from vaxplan.errors import SolverError
from vaxplan.solve.highs import (
    INFINITY,
    TOLERANCE,
    Options,
    Status,
    checked,
    new_highs,
    run_interruptibly,
)
from vaxplan.solve.subproblem import StoppingRule

Term = tuple[Ints, "Floats | sparse.csr_array"]
"""Some columns, and their coefficients in each row of a block."""

Suffixes = Callable[[], Iterable[object]]


@dataclass(frozen=True, eq=False)
class Arrays:
    """Minimise `cost . x`, with `matrix x <= limit` and each `x` between finite bounds."""

    cost: Floats
    lower: Floats
    upper: Floats
    integer: Flags
    matrix: sparse.csr_array
    limit: Floats
    equality: Flags

    def bound(self, duals: Floats) -> float:
        """What any row duals prove of the optimum, whatever the solver's tolerances left."""
        duals = np.where(self.equality, duals, np.minimum(duals, 0))
        reduced = self.cost - self.matrix.T @ duals
        return float(duals @ self.limit + reduced @ np.where(reduced > 0, self.lower, self.upper))


class Program:
    """Names are fixed words and numbers, never users' text, so any file format can hold them."""

    def __init__(self) -> None:
        self._bounds: list[Floats] = []
        self._costs: list[tuple[Ints, Floats | float]] = []
        self._blocks: list[sparse.csr_array] = []
        self._limits: list[Floats] = []
        self._column_names: list[tuple[str, Suffixes]] = []
        self._row_names: list[tuple[str, Suffixes]] = []
        self._width = self._height = 0
        self.separators: list[Callable[[Floats], bool]] = []  # each adds rows that values break

    def columns(
        self,
        name: str,
        count: int,
        upper: Floats | float = 1.0,
        *,
        lower: float = 0.0,
        integer: bool = False,
        suffixes: Suffixes | None = None,
    ) -> Ints:
        bounds = np.empty((3, count))
        bounds[0], bounds[1], bounds[2] = lower, upper, integer
        self._bounds.append(bounds)
        self._column_names.append((name, suffixes or (lambda: range(1, count + 1))))
        self._width += count
        return np.arange(self._width - count, self._width)

    def charge(self, columns: Ints, cost: Floats | float) -> None:
        self._costs.append((columns, cost))

    def rows(
        self,
        name: str,
        terms: Sequence[Term],
        limit: Floats | float,
        *,
        per: Ints | None = None,
        equality: bool = False,
        suffixes: Suffixes | None = None,
    ) -> Ints:
        """The sum of the terms is at most `limit`, or at most `limit` times the column `per`."""
        parts = [np.atleast_2d(v) if isinstance(v, np.ndarray) else v for _, v in terms]
        index, count = [columns for columns, _ in terms], parts[0].shape[0]
        limits = np.empty((2, count))
        limits[0], limits[1] = limit, equality
        if per is not None:
            index, parts = [*index, per], [*parts, -limits[0][:, None]]
            limits[0] = 0
        block = sparse.hstack([_compressed(part) for part in parts], format="csr")
        columns = np.concatenate(index).astype(np.int32)[block.indices]
        self._blocks.append(
            sparse.csr_array((block.data, columns, block.indptr), shape=(count, self._width))
        )
        self._limits.append(limits)
        self._row_names.append((name, suffixes or (lambda: range(1, count + 1))))
        self._height += count
        return np.arange(self._height - count, self._height)

    @property
    def arrays(self) -> Arrays:
        cost = np.zeros(self._width)
        for columns, values in self._costs:
            cost[columns] += values
        lower, upper, integer = np.hstack(self._bounds)
        limit, equality = np.hstack(self._limits)
        widened = [
            sparse.csr_array((b.data, b.indices, b.indptr), shape=(b.shape[0], self._width))
            for b in self._blocks
        ]
        matrix = (
            widened[0]
            if len(widened) == 1
            else sparse.csr_array(sparse.vstack(widened, format="csr"))
        )
        self._blocks[:] = [matrix]
        return Arrays(cost, lower, upper, integer > 0, matrix, limit, equality > 0)

    def names(self) -> tuple[list[str], list[str]]:
        """Those of the columns, and those of the rows."""
        columns, rows = (
            [f"{name}_{suffix}" for name, suffixes in blocks for suffix in suffixes()]
            for blocks in (self._column_names, self._row_names)
        )
        return columns, rows


def _compressed(values: "Floats | sparse.csr_array") -> sparse.csr_array:
    """SciPy's own conversion of a large dense block takes several times as long."""
    if isinstance(values, sparse.csr_array):
        return values
    present = values != 0
    index = np.broadcast_to(np.arange(values.shape[1], dtype=np.int32), values.shape)[present]
    starts = np.concatenate([[0], present.sum(axis=1).cumsum()]).astype(np.int32)
    return sparse.csr_array((values[present], index, starts), shape=values.shape)


def diagonal(values: Floats) -> sparse.csr_array:
    index = np.arange(len(values) + 1, dtype=np.int32)
    return sparse.csr_array((values, index[:-1], index), shape=(len(values), len(values)))


_LARGEST_COST = 1e4  # so that the absolute dual tolerance is small beside any objective
_LP: Options = {
    "primal_feasibility_tolerance": TOLERANCE,
    "small_matrix_value": 1e-12,  # a rare household type has tiny coefficients
    "presolve": "off",  # it finds nothing to remove in a dense block, and is slow to look
}
_MIP: Options = {"mip_feasibility_tolerance": TOLERANCE, "mip_abs_gap": 0.0}
_LP_RETRIES: list[Options] = [{"presolve": "on"}, {"simplex_strategy": 4}, {"solver": "ipm"}]
_MIP_RETRIES: list[Options] = [{"presolve": "off"}, {"mip_feasibility_tolerance": 1e-8}]
_NO_SOLUTION = Status.kInfeasible, Status.kUnboundedOrInfeasible  # every column is bounded
_MOST_ROUNDS = 2_000


@dataclass(frozen=True, eq=False)
class Solved:
    """With no values, the bound is infinite if there is no solution, and finite if time ran out."""

    values: Floats | None
    bound: float
    duals: Floats = field(default_factory=lambda: np.zeros(0))  # of an LP


def solve_with_cuts(program: Program, stopping: StoppingRule) -> Solved:
    """Solve again with more rows, until the program's separators find none broken."""
    bound = -math.inf
    for _ in range(_MOST_ROUNDS):
        solved = solve(program.arrays, stopping)
        bound, values = max(bound, solved.bound), solved.values
        if values is None or not sum(separate(values) for separate in program.separators):
            return replace(solved, bound=bound)
    raise SolverError(f"The plain model's cuts did not settle in {_MOST_ROUNDS:,} rounds.")


def solve(program: Arrays, stopping: StoppingRule) -> Solved:
    if not len(program.cost):
        fits = bool((program.limit >= -TOLERANCE).all())
        return Solved(program.cost, 0.0) if fits else Solved(None, math.inf)
    solved = _settle(program, stopping)
    if solved.values is None or not program.integer.any():
        return solved
    # Big-M times the integer tolerance lets R pass its threshold. With whole values it cannot.
    whole = np.round(solved.values)
    fixed = replace(
        program,
        lower=np.where(program.integer, whole, program.lower),
        upper=np.where(program.integer, whole, program.upper),
        integer=np.zeros_like(program.integer),
    )
    polished = _settle(fixed, stopping).values
    return solved if polished is None else Solved(polished, solved.bound)


def loaded(program: Arrays, unit: float = 1.0, **options: bool | float | str) -> highspy.Highs:
    """A solver that holds the program, with its costs divided by `unit`."""
    highs, matrix = new_highs(**options), program.matrix
    status = highs.passModel(
        matrix.shape[1],
        matrix.shape[0],
        matrix.nnz,
        highspy.MatrixFormat.kRowwise.value,
        highspy.ObjSense.kMinimize.value,
        0.0,
        program.cost / unit,
        program.lower,
        program.upper,
        np.where(program.equality, program.limit, -INFINITY),
        program.limit,
        matrix.indptr.astype(np.int32, copy=False),
        matrix.indices.astype(np.int32, copy=False),
        matrix.data,
        program.integer.astype(np.int32),
    )
    checked(status, "take the plain model")
    return highs


def _settle(program: Arrays, stopping: StoppingRule) -> Solved:
    mixed = bool(program.integer.any())
    unit = float(np.abs(program.cost).max()) / _LARGEST_COST or 1.0
    trivial = program.bound(np.zeros(len(program.limit)))
    usual = {**_MIP, "mip_rel_gap": stopping.gap / 2} if mixed else _LP
    for retry in [{}, *(_MIP_RETRIES if mixed else _LP_RETRIES)]:
        if (seconds := stopping.deadline - time.time()) <= 0:
            return Solved(None, trivial)
        highs = loaded(program, unit, time_limit=seconds, **{**usual, **retry})
        failed = run_interruptibly(highs) == highspy.HighsStatus.kError
        status = Status.kSolveError if failed else highs.getModelStatus()
        if status in _NO_SOLUTION:
            return Solved(None, math.inf)
        if status not in (Status.kOptimal, Status.kTimeLimit):
            continue
        solution, info = highs.getSolution(), highs.getInfo()
        found = info.primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible.value
        if status == Status.kOptimal and not found:
            continue
        values = np.array(solution.col_value) if found else None
        if mixed:
            proven = info.mip_dual_bound * unit
            return Solved(values, max(proven, trivial) if math.isfinite(proven) else trivial)
        duals = np.zeros(len(program.limit))
        if solution.dual_valid:
            duals = np.array(solution.row_dual) * unit
        return Solved(values, max(program.bound(duals), trivial), duals)
    ended = highs.modelStatusToString(status)
    raise SolverError(f"HiGHS could not solve the plain model: it ended with status {ended}.")
