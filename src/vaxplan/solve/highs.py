"""HiGHS, with every status checked."""

import threading
import weakref
from collections.abc import Callable, Container, Iterable, Mapping
from functools import partial

import highspy
import numpy as np

from vaxplan.arrays import Floats
from vaxplan.errors import SolverError

INFINITY = highspy.kHighsInf
Status = highspy.HighsModelStatus
TOLERANCE = 1e-9
SECONDS_TO_STOP = 1.0

Options = Mapping[str, bool | int | float | str]

idle_solvers: list[highspy.Highs] = []  # starting a solver costs more than a small solve


def new_highs(**options: bool | int | float | str) -> highspy.Highs:
    """A silent solver. It asks for one thread, so that workers do not crowd each other."""
    highs = highspy.Highs()  # type: ignore[no-untyped-call]
    set_options(highs, {"output_flag": False, "threads": 1, "parallel": "off", **options})
    return highs


def set_options(highs: highspy.Highs, options: Options) -> None:
    for name, value in options.items():
        checked(highs.setOptionValue(name, value), f"set {name}")


def run(highs: highspy.Highs) -> highspy.HighsStatus:
    """HiGHS refuses any number of threads but that of its first run, which may be the caller's."""
    status = highs.run()
    if status == highspy.HighsStatus.kError and highs.getModelStatus() == Status.kNotset:
        checked(highs.setOptionValue("threads", 0), "take the threads that are there")
        return highs.run()
    return status


def interruptible(
    highs: highspy.Highs, work: Callable[[], highspy.HighsStatus]
) -> highspy.HighsStatus:
    """Do HiGHS's work in a thread, since Python hears no signal while it waits for a C call."""
    ended: list[highspy.HighsStatus | BaseException] = []
    done, stop = threading.Event(), threading.Event()

    def ask(event: highspy.HighsCallbackEvent) -> None:
        event.interrupt(stop.is_set())

    def attempt() -> None:
        try:
            ended.append(work())
        except Exception as error:
            ended.append(error)
        finally:
            done.set()

    for callback in (highs.cbSimplexInterrupt, highs.cbIpmInterrupt, highs.cbMipInterrupt):
        callback.subscribe(ask)
    try:
        threading.Thread(target=attempt, daemon=True).start()
        while not done.wait(0.1):
            pass
    except BaseException:
        stop.set()
        done.wait(SECONDS_TO_STOP)  # some stages never ask, and are left behind
        raise
    highs.clearCallbacks()  # type: ignore[no-untyped-call]
    if isinstance(ended[0], BaseException):
        raise ended[0]
    return ended[0]


def run_interruptibly(highs: highspy.Highs) -> highspy.HighsStatus:
    """For a solve that may take long enough for a user to press Ctrl-C."""
    return interruptible(highs, partial(run, highs))


def settled(
    highs: highspy.Highs,
    endings: Container[Status],
    retries: Iterable[Options],
    attempt: Callable[[highspy.Highs], highspy.HighsStatus] = run_interruptibly,
) -> Status:
    """Solve until it ends in one of these ways, and give how the last attempt ended.

    A warm solve can end `Unknown`, with a wrong solution. Each retry is cold, under other options.
    """
    for options in ({}, *retries):
        before = {name: highs.getOptionValue(name)[1] for name in options}
        set_options(highs, options)
        failed = attempt(highs) == highspy.HighsStatus.kError
        status = Status.kSolveError if failed else highs.getModelStatus()
        set_options(highs, before)
        if status in endings:
            break
        checked(highs.clearSolver(), "restart")
    return status


def checked(status: highspy.HighsStatus, action: str) -> None:
    if status == highspy.HighsStatus.kError:
        raise SolverError(f"HiGHS could not {action}.")


_RETRIES: list[Options] = [
    {},
    {"simplex_strategy": 4},
    {"simplex_scale_strategy": 2, "presolve": "on"},
]


class SmallLP:
    """A dense LP over non-negative columns that grows by columns and rows, solved warm."""

    def __init__(self, cost: Floats, matrix: Floats, lower: Floats, upper: Floats) -> None:
        try:
            self._highs = idle_solvers.pop()
        except IndexError:
            self._highs = new_highs(
                presolve="off",
                primal_feasibility_tolerance=TOLERANCE,
                dual_feasibility_tolerance=TOLERANCE,
                small_matrix_value=1e-12,
                simplex_scale_strategy=0,
                simplex_iteration_limit=100_000,  # a second or two, so Ctrl-C is soon heard
            )
        weakref.finalize(self, idle_solvers.append, self._highs)
        rows, columns = matrix.shape
        self._index = np.arange(2 * max(rows, columns) + 64, dtype=np.int32)
        checked(self._highs.clearModel(), "clear its model")
        none = self._index[:0]
        status = self._highs.addCols(
            columns, cost, np.zeros(columns), np.full(columns, INFINITY), 0, none, none, cost[:0]
        )
        checked(status, "add columns")
        starts, index = self._index[:rows] * columns, np.tile(self._index[:columns], rows)
        status = self._highs.addRows(rows, lower, upper, matrix.size, starts, index, matrix.ravel())
        checked(status, "add rows")

    def _first(self, count: int) -> "np.ndarray[tuple[int], np.dtype[np.int32]]":
        if count > len(self._index):
            self._index = np.arange(2 * count, dtype=np.int32)
        return self._index[:count]

    def add_column(self, cost: float, entries: Floats) -> None:
        count = len(entries)
        status = self._highs.addCol(cost, 0.0, INFINITY, count, self._first(count), entries)
        checked(status, "add a column")

    def add_row(self, entries: Floats, upper: float) -> None:
        count = len(entries)
        status = self._highs.addRow(-INFINITY, upper, count, self._first(count), entries)
        checked(status, "add a row")

    def set_costs(self, cost: Floats) -> None:
        checked(self._highs.changeColsCost(len(cost), self._first(len(cost)), cost), "set costs")

    def set_upper(self, column: int, upper: float) -> None:
        checked(self._highs.changeColBounds(column, 0.0, upper), "set a bound")

    def solve(self) -> tuple[Floats, Floats] | None:
        """The optimal values and row duals, or None if the LP is infeasible."""
        status = settled(self._highs, (Status.kOptimal, Status.kInfeasible), _RETRIES, run)
        if status == Status.kInfeasible:
            return None
        if status != Status.kOptimal:
            raise SolverError(f"HiGHS ended with status {self._highs.modelStatusToString(status)}.")
        solution = self._highs.getSolution()
        return np.array(solution.col_value), np.array(solution.row_dual)
