"""The few kinds of failure that a user sees."""

from collections.abc import Iterable
from dataclasses import dataclass


@dataclass(frozen=True)
class Problem:
    """One fault in an input. `file` is kept apart so that a page can show it beside the upload."""

    message: str
    file: str | None = None

    def __str__(self) -> str:
        return f"{self.file}: {self.message}" if self.file else self.message


class VaxplanError(Exception):
    """The base of every error that vaxplan raises on purpose."""

    exit_status = 1


class InputError(VaxplanError):
    """Bad input, with all the problems found in it."""

    exit_status = 2

    def __init__(self, problems: str | Iterable[Problem], file: str | None = None) -> None:
        self.problems = (Problem(problems, file),) if isinstance(problems, str) else tuple(problems)
        super().__init__(self.problems)

    def __str__(self) -> str:
        if len(self.problems) == 1:
            return str(self.problems[0])
        return "\n".join([f"{len(self.problems)} problems:", *(f"- {p}" for p in self.problems)])


class ConflictError(VaxplanError):
    """Limits that contradict each other or the supply. The message names the smallest change."""

    exit_status = 3


class SolverError(VaxplanError):
    """A solver or a worker failed, or a plan did not survive its recount."""
