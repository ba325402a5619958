"""Solving a program with HiGHS: every status checked, in time, and open to Ctrl-C."""

import math
import time
from dataclasses import dataclass, field, replace

import highspy
import numpy as np

from vaxplan.allocate.extensive.program import Arrays, Program
from vaxplan.arrays import Floats
from vaxplan.errors import SolverError
from vaxplan.solve.highs import INFINITY, TOLERANCE, Status, checked, new_highs, run_interruptibly
from vaxplan.solve.subproblem import StoppingRule

Options = dict[str, bool | int | float | str]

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
