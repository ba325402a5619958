"""The JSON API."""

import asyncio
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Annotated, Any, Literal, cast, get_args

from fastapi import APIRouter, Depends, File, Form, Query, Request, UploadFile
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import FileResponse, JSONResponse
from pydantic import BaseModel, ConfigDict, Field

from vaxplan.web.differences import Difference, Side, difference
from vaxplan.web.messages import Asked, CaseRequest, Download, Fault, Refusal, Role, Task
from vaxplan.web.store.snapshots import Snapshots
from vaxplan.web.store.studies import STALE, Studies, is_study
from vaxplan.web.store.uploads import Incoming, Uploads, case_files, examples
from vaxplan.web.work.jobs import Job, Jobs, State

_OUTCOME_SECONDS = 600
MEDIA = {
    ".css": "text/css",
    ".csv": "text/csv",
    ".json": "application/json",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
    ".html": "text/html",
    ".toml": "application/toml",
    ".xlsx": "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet",
    ".zip": "application/zip",
}


@dataclass(frozen=True)
class Services:
    """What the routes share for the life of the server."""

    uploads: Uploads
    jobs: Jobs
    studies: Studies
    snapshots: Snapshots


def _services(request: Request) -> Services:
    return cast("Services", request.app.state.services)


Served = Annotated[Services, Depends(_services)]
Wait = Annotated[
    float, Query(ge=0, le=600, description="Seconds to wait for the answer before replying 202.")
]
Files = Annotated[list[UploadFile] | None, File()]


class Changes(BaseModel):
    """What a request changes, by the form's fields or by a case's keys."""

    model_config = ConfigDict(extra="forbid", coerce_numbers_to_str=True, str_max_length=500_000)

    form: dict[str, str] = Field(
        {}, description="Fields of the page, as typed. A check lists them."
    )
    set: list[str] = Field([], description="KEY=VALUE, as for --set. They apply after the form.")
    charts: bool = Field(False, description="Go on to draw the page's charts.")


class CaseChanges(Changes):
    """A case, and what a request changes in it."""

    case: str = Field(description="The name of an example, or the id of an upload or a study.")
    version: str | None = Field(None, description="A study's; any other is refused with 412.")


class HindcastRequest(CaseChanges):
    """A case, and the past days to forecast from."""

    first: str = Field(description="The first origin, such as 2020-10-04.")
    last: str = Field(description="No origin is later.")
    every: int = Field(1, description="The weeks from one origin to the next.")
    weeks: int = Field(12, description="The weeks in each forecast.")


class SweepRequest(CaseChanges):
    """A case, and the keys to vary."""

    vary: list[str] = Field(description="KEY=A,B,C, as for --vary.")


class Failure(BaseModel):
    """Why a request failed."""

    detail: str = Field(description="The command line's message.")
    problems: list[Fault]


class Progress(BaseModel):
    """How far a job has got."""

    stage: str
    done: int
    total: int = Field(description="0 where the stage has no steps.")


class Status(BaseModel):
    """A job's state, with its result once it has one."""

    id: str
    state: State
    progress: Progress
    result: dict[str, Any] | None = Field(description="What the command prints with --json.")
    file: str | None = Field(description="Where to fetch a finished download.")
    detail: str | None
    problems: list[Fault]


@dataclass
class Sent:
    """The files of an upload, by their roles."""

    case: Files = None
    sizes: Files = None
    ages: Files = None
    rt: Files = None
    communities: Files = None
    boundaries: Files = None
    microdata: Files = None
    vaccinated: Files = None
    table: Annotated[list[UploadFile] | None, File(description="For a study to take.")] = None


class Upload(BaseModel):
    """Uploaded files, under the id that names them as a case."""

    id: str
    files: dict[str, Role]
    case_file: str | None = Field(description="Null where the form makes the case from tables.")
    case_files: list[str]


FAILURES: dict[int | str, dict[str, Any]] = {
    404: {"model": Failure, "description": "No such case or job, or no longer kept."},
    413: {"model": Failure, "description": "Past the limit on size."},
    422: {"model": Failure, "description": "Bad input."},
    429: {"model": Failure, "description": "Busy: the queue is full."},
}
router = APIRouter(prefix="/api", responses=FAILURES)
_JOB: dict[str, Any] = {
    "response_model": Status,
    "responses": {
        202: {"model": Status, "description": "No answer yet. Ask /api/jobs/{id}."},
        409: {"model": Failure, "description": "The limits contradict each other or the supply."},
    },
}


async def until(ready: Callable[[], bool], seconds: float) -> None:
    """Wait without holding a thread, of which the server has few."""
    deadline = time.monotonic() + seconds
    while not ready() and time.monotonic() < deadline:
        await asyncio.sleep(0.01)


def status(job: Job) -> tuple[dict[str, Any], int]:
    """A job as `Status` describes it, and its HTTP status."""
    state, failure, result = job.state, job.failure, job.result
    body = {
        "id": job.id,
        "state": state,
        "progress": dict(zip(Progress.model_fields, job.progress, strict=True)),
        "result": result,
        "file": f"/api/jobs/{job.id}/file" if job.file and state == "done" else None,
        "detail": failure.detail if failure else None,
        "problems": [vars(fault) for fault in failure.problems] if failure else [],
    }
    waiting = state in ("queued", "working") and result is None
    return body, failure.status if failure else 202 if waiting else 200


async def _answer(served: Services, job: Job, wait: float) -> JSONResponse:
    await until(lambda: not job.active or (job.task.charts and job.result is not None), wait)
    return JSONResponse(*status(served.jobs.snapshot(job)))


def _source_of(served: Services, body: CaseChanges) -> CaseRequest:
    if not is_study(body.case):
        return CaseRequest(served.uploads.get(body.case), {})
    with served.studies.opened(body.case) as study:
        if body.version not in (None, study.version):
            raise Refusal(412, STALE)
        return served.snapshots.request(study)


async def _ask(
    served: Services, kind: Literal["check"] | Asked, body: CaseChanges, wait: float
) -> JSONResponse:
    question = replace(
        await run_in_threadpool(_source_of, served, body),
        form=body.form,
        overrides=tuple(body.set),
        asks="plan" if kind == "check" else kind,
        options=body.model_dump(exclude=set(CaseChanges.model_fields)),
    )
    return await _answer(served, served.jobs.submit(Task(kind, question, body.charts)), wait)


@router.get("/examples")
def list_examples() -> dict[str, str]:
    """The title of each bundled example, by its name."""
    return examples()


@router.post("/cases", status_code=201)
def upload_case(
    served: Served,
    sent: Annotated[Sent, Depends()],
    case_file: Annotated[str | None, Form(description="Which TOML file, of several.")] = None,
) -> Upload:
    """Store census tables, or as `case` a workbook, a zipped case or a case's own files."""
    incoming = []
    for role in get_args(Role):
        files = getattr(sent, role) or ()
        if len(files) > 1 and role not in ("case", "microdata", "table"):
            raise Refusal(422, f"{role}: expected one file")
        incoming += [Incoming(role, file.filename or "", file.file) for file in files]
    source = served.uploads.add(incoming, case_file)
    choices = case_files(source.files) if source.case_file else []
    return Upload(**vars(source), case_files=choices)


@router.post("/checks", **_JOB)
async def check(served: Served, body: CaseChanges, wait: Wait = 30) -> JSONResponse:
    """What `vaxplan check` understands of a case, and under `form` the page's fields for it."""
    return await _ask(served, "check", body, wait)


@router.post("/plans", **_JOB)
async def plan(served: Served, body: CaseChanges, wait: Wait = 30) -> JSONResponse:
    """The result of `vaxplan plan`."""
    return await _ask(served, "plan", body, wait)


@router.post("/campaigns", **_JOB)
async def plan_campaign(served: Served, body: CaseChanges, wait: Wait = 30) -> JSONResponse:
    """The result of `vaxplan campaign`."""
    return await _ask(served, "campaign", body, wait)


@router.post("/estimates", **_JOB)
async def estimate(served: Served, body: CaseChanges, wait: Wait = 30) -> JSONResponse:
    """The result of `vaxplan estimate`."""
    return await _ask(served, "estimate", body, wait)


@router.post("/hindcasts", **_JOB)
async def hindcast(served: Served, body: HindcastRequest, wait: Wait = 30) -> JSONResponse:
    """The result of `vaxplan hindcast`."""
    return await _ask(served, "hindcast", body, wait)


@router.post("/sweeps", **_JOB)
async def sweep(served: Served, body: SweepRequest, wait: Wait = 30) -> JSONResponse:
    """The result of `vaxplan sweep`."""
    return await _ask(served, "sweep", body, wait)


@router.post("/rollouts", **_JOB)
async def roll_out(served: Served, body: Changes, wait: Wait = 30) -> JSONResponse:
    """The result of `vaxplan rollout run`, for the page's rollout with these changes."""
    task = Task("rollout", CaseRequest(None, body.form, tuple(body.set)), body.charts)
    return await _answer(served, served.jobs.submit(task), wait)


@router.get("/jobs/{job}", **_JOB)
async def read_job(served: Served, job: str, wait: Wait = 0) -> JSONResponse:
    """A job's progress or its answer."""
    return await _answer(served, served.jobs.get(job), wait)


@router.delete("/jobs/{job}", response_model=Status)
async def cancel_job(served: Served, job: str) -> JSONResponse:
    """Cancel a job. Any answer that it has already given stays."""
    served.jobs.cancel(found := served.jobs.get(job))
    return JSONResponse(status(found)[0])


@router.post("/jobs/{job}/downloads/{document}", **_JOB)
async def prepare_download(
    served: Served, job: str, document: Download, wait: Wait = 30
) -> JSONResponse:
    """Write a document of a finished job. The reply's `file` says where to fetch it."""
    question = _answered(served, job, *get_args(Asked), "rollout").task.question
    if document == "given" and question.asks != "campaign":
        raise Refusal(422, "Only a campaign has a table of doses given.")
    if question.source:
        served.uploads.get(question.source.id)  # its files may have been dropped since
    return await _answer(served, served.jobs.submit(Task(document, question)), wait)


@router.get("/jobs/{job}/file", response_class=FileResponse)
async def download(served: Served, job: str) -> FileResponse:
    """A finished download. Its name is ours, so no user's text reaches a header."""
    found = served.jobs.get(job)
    if found.file is None or found.state != "done":
        raise Refusal(404, "That job has no file.")
    return FileResponse(found.file, media_type=MEDIA[found.file.suffix], filename=found.file.name)


@router.get("/differences")
async def compare_plans(served: Served, first: str, second: str) -> Difference:
    """What changed between two plans, which are named by their jobs."""
    return difference(await side_of(served, first), await side_of(served, second))


async def side_of(served: Services, name: str) -> Side:
    """A finished plan with its outcomes, which are counted now if they were not yet."""
    job = _answered(served, name, "plan")
    await until(lambda: job.outcomes is not None or not job.active, _OUTCOME_SECONDS)
    if job.outcomes is None:
        counting = served.jobs.submit(Task("outcomes", job.task.question))
        await until(lambda: not counting.active, _OUTCOME_SECONDS)
        job.outcomes = counting.outcomes
    return Side(job.result or {}, dict(job.settings), dict(job.outcomes or {}))


def _answered(served: Services, name: str, *kinds: str) -> Job:
    job = served.jobs.get(name)
    if job.task.kind not in kinds or job.result is None:
        raise Refusal(422, f"That job is not a finished {' or '.join(kinds)}.")
    return job
