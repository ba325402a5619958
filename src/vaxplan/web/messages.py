"""What passes between the server and its worker processes."""

import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any, Final, Literal

from vaxplan.case.schema.wording import label_of, plain
from vaxplan.errors import ConflictError, InputError, Problem, VaxplanError, message_of
from vaxplan.notices import keys_in
from vaxplan.tables.questions import Proposal

FORMAT: Final = 2  # of a study. In format 1, a table could be read by a guess
CASES_KEPT = 2  # by each worker
_REPORT_SECONDS = 0.2

Download = Literal["report", "workbook", "case", "tables", "given"]
Asked = Literal["plan", "campaign", "estimate", "hindcast", "sweep"]
Accepted = Literal["likeliest", "literal"]
Role = Literal[
    "case", "sizes", "ages", "rt", "communities", "boundaries", "microdata", "vaccinated", "table"
]


@dataclass(frozen=True)
class CaseFiles:
    """A bundled example or an upload. Its files never change, so its id is a key for caches."""

    id: str
    folder: Path
    files: Mapping[str, Role]  # by path within the folder
    case_file: str | None  # None where the form makes the case from tables


@dataclass(frozen=True)
class CaseRequest:
    """A case and what was changed in it. Without a source, it is about a rollout."""

    source: CaseFiles | None
    form: Mapping[str, str]
    overrides: tuple[str, ...] = ()
    document: str | None = None  # a study's case file, whose tables the source holds
    asks: Asked = "plan"
    format: int = FORMAT  # of the study, when its case file was stored
    options: Mapping[str, Any] = field(default_factory=dict)  # of a hindcast or a sweep


@dataclass(frozen=True)
class Edit:
    """One change to a study's case. The question's form holds any fields that were typed."""

    slot: str = "case"  # where the files go
    files: tuple[str, ...] = ()  # by their paths in the source
    document: str | None = None  # an uploaded case file, to replace the study's
    remove: str | None = None  # the key of a table
    action: Literal["start_campaign", "next_week"] | None = None
    shelved: Mapping[str, Any] = field(default_factory=dict)
    accept: tuple[str, Accepted] | None = None  # a table's key, and the reading to write in


@dataclass(frozen=True)
class Task:
    """One job for a worker: what to make, and of which case."""

    kind: Literal["check", "edit", "outcomes", "sign", "rollout"] | Asked | Download
    question: CaseRequest
    charts: bool = False
    edit: Edit | None = None  # with the kind "edit"


@dataclass(frozen=True)
class Fault:
    """One problem, with the file or the form's field that caused it."""

    message: str
    file: str | None = None
    field: str | None = None
    table: str | None = None  # the key of a table that it asks about
    readings: tuple[tuple[Accepted, str], ...] = ()  # those on offer, each with its button's words

    @classmethod
    def of(cls, problem: Problem, label: str | None = None) -> "Fault":
        """A problem in the page's words, under the label of its field or key."""
        text = plain(Problem(problem.message, row=problem.row, column=problem.column).located)
        if label is None and problem.key and not (problem.row or problem.column):
            label = label_of(problem.key)
        if label and problem.key not in keys_in(problem.message)[:1]:
            text = f"{label}: {text}"
        if not isinstance(problem, Proposal):
            return cls(text, problem.file)
        offered: dict[Accepted, str] = {}
        if problem.declaration:
            offered["likeliest"] = f"Read it so: {problem.total}" if problem.total else "Read it so"
        if problem.literal:
            offered["literal"] = "Read it as it stands"
        return cls(text, problem.file, table=problem.source.key, readings=tuple(offered.items()))


class Refusal(VaxplanError):
    """A request that fails with this HTTP status."""

    def __init__(self, status: int, detail: str, problems: tuple[Fault, ...] = ()) -> None:
        super().__init__(status, detail, problems)
        self.status, self.detail = status, detail
        self.problems = problems or (Fault(detail),)

    def __str__(self) -> str:
        return self.detail


def refusal(error: Exception) -> Refusal:
    """Any error. Its detail is in the command line's words, and its problems in the page's."""
    if isinstance(error, Refusal):
        return error
    if isinstance(error, InputError):
        return Refusal(422, str(error), tuple(map(Fault.of, error.problems)))
    if isinstance(error, VaxplanError):
        status = 409 if isinstance(error, ConflictError) else 500
        return Refusal(status, str(error), (Fault(plain(message_of(error))),))
    return Refusal(500, f"a fault in vaxplan ({type(error).__name__}: {error})")


@dataclass(frozen=True)
class Update:
    """News of a job. Whatever is left at its default has not changed."""

    progress: tuple[str, int, int] | None = None
    result: dict[str, Any] | None = None
    settings: Mapping[str, str] | None = None  # the form, in words
    outcomes: Mapping[str, float | None] | None = None  # expected, with the plan
    panels: Mapping[str, str] = field(default_factory=dict)  # HTML, by its place on the page
    file: Path | None = None
    failure: Refusal | None = None
    finished: bool = False


class Stopped(BaseException):
    """The server asked for a stop. No handler of ordinary errors may swallow it."""


class Line:
    """The way back to the server."""

    def __init__(self, pipe: Connection) -> None:
        self._pipe, self._stage, self._reported = pipe, "", 0.0
        self.send: Callable[[Update], None] = pipe.send

    def progress(self, stage: str, done: int = 0, total: int = 0) -> None:
        if self._pipe.poll():
            raise Stopped
        if stage != self._stage or not done or time.monotonic() - self._reported > _REPORT_SECONDS:
            self._stage, self._reported = stage, time.monotonic()
            self.send(Update(progress=(stage, done, total)))
