"""The routes of studies: cases that the server keeps, and changes one step at a time."""

import json
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar

import tomli_w
from fastapi import APIRouter, Request
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import FileResponse
from pydantic import BaseModel, ConfigDict, Field, StringConstraints

from vaxplan.case.record import SIGNED
from vaxplan.errors import InputError
from vaxplan.phrases import printable
from vaxplan.web.differences import Difference, Side, difference
from vaxplan.web.forms.fields import Entries
from vaxplan.web.forms.plan_form import NEW_STUDY
from vaxplan.web.forms.rollout_form import rollout_edits, rollout_form
from vaxplan.web.messages import FORMAT, Accepted, CaseRequest, Edit, Refusal, Task
from vaxplan.web.routes.api import FAILURES, MEDIA, Failure, Served, Services, side_of, until
from vaxplan.web.store.documents import parsed
from vaxplan.web.store.history import StoredStudy, Version, stated_in
from vaxplan.web.store.signed import Listed, listed, refuse_others
from vaxplan.web.store.snapshots import case_in, placed
from vaxplan.web.store.studies import Shelved
from vaxplan.web.store.uploads import examples

T = TypeVar("T")
Name = Annotated[
    str,
    StringConstraints(strip_whitespace=True, min_length=1, max_length=100, pattern=r"^\P{Cc}+$"),
]
_IF_GIVEN = "The study's, as you last saw it. If it has changed since, this is refused."
_STALE = {"model": Failure, "description": "The study has changed since that revision."}

router = APIRouter(prefix="/api/studies", responses={**FAILURES, 412: _STALE})


class Strict(BaseModel):
    """A request that may have no unknown field."""

    model_config = ConfigDict(extra="forbid", coerce_numbers_to_str=True, str_max_length=50_000)


class Naming(Strict):
    """A request to name a study."""

    name: Name
    revision: int | None = Field(None, description=_IF_GIVEN)


class Revision(Strict):
    """The revision of a study that a request was made against."""

    revision: int = Field(description="The study's, as you last saw it.")


class StudyChange(Revision):
    """Give one of `form`, `upload`, `remove`, `accept`, `example`, `rollout` and `action`."""

    form: dict[str, str] = Field({}, description="Fields of the page, as typed.")
    upload: str | None = Field(None, description="The id of an upload, whose files to take.")
    table: str = Field("case", description="What the upload is, such as `ages` or `travel`.")
    remove: str | None = Field(None, description="The key of a table, such as `communities`.")
    accept: str | None = Field(None, description="The `table` of a problem that offers readings.")
    reading: Accepted = Field("likeliest", description="Which of its `readings` to accept.")
    example: str | None = Field(None, description="An example, to replace the whole case.")
    rollout: dict[str, str] | None = Field(None, description="All edits of the rollout's form.")
    action: Literal["start_campaign", "next_week"] | None = Field(
        None, description="`next_week` moves to the week after the last that is signed."
    )


class Keeping(Strict):
    """A request to keep a job's plan, to compare later ones with."""

    job: str = Field(description="A finished plan.")
    revision: int | None = Field(None, description=_IF_GIVEN)


class StudyState(BaseModel):
    """A study as it now stands."""

    id: str
    name: str | None = Field(description="Null for a study that lasts only as long as the server.")
    folder: str | None = Field(description="Where a named study is kept.")
    revision: int
    version: str = Field(description="The same whenever the case is the same.")
    undo: str | None = Field(description="The change that an undo would take back.")
    redo: str | None
    notices: list[str] = Field(description="What else the last change did.")
    example: str | None = Field(description="Set while the case is an untouched example.")
    has_campaign: bool
    has_kept_plan: bool
    rollout: dict[str, str]
    signed: list[Listed] = Field(description="Its signed weeks, from the latest.")


def _state(study: StoredStudy) -> StudyState:
    record, version = study.record, study.current
    undone = record.versions[record.position + 1 :]
    return StudyState(
        id=study.id,
        name=record.name,
        folder=record.name and str(study.folder),
        revision=record.revision,
        version=study.version,
        undo=version.label if record.position else None,
        redo=undone[0].label if undone else None,
        notices=version.notices,
        example=version.example,
        has_campaign="campaign" in parsed(version.document),
        has_kept_plan=study.kept_plan.exists(),
        rollout=version.rollout,
        signed=listed(study.folder),
    )


@router.get("")
def list_studies(served: Served) -> list[Shelved]:
    """The named studies, the latest changed first."""
    return served.studies.named()


@router.post("", status_code=201)
def create_study(served: Served) -> StudyState:
    """An unnamed study with the form's starting values, and no tables."""
    return _state(served.studies.create(Version("The start", tomli_w.dumps(NEW_STUDY))))


@router.get("/{study}")
def read_study(served: Served, study: str) -> StudyState:
    with served.studies.opened(study) as found:
        return _state(found)


@router.put("/{study}/name")
def name_study(served: Served, study: str, body: Naming) -> StudyState:
    """Name a study, so that it is kept on disk. The name is its title too, unless it has one."""
    with served.studies.opened(study, body.revision) as found:
        return _state(served.studies.name(found, body.name))


@router.post("/{study}/copies", status_code=201)
def copy_study(served: Served, study: str, body: Naming) -> StudyState:
    with served.studies.opened(study, body.revision) as found:
        return _state(served.studies.copy(found, body.name))


@router.delete("/{study}")
def delete_study(served: Served, study: str) -> list[Shelved]:
    """Delete a study's whole folder. The reply lists the studies that are left."""
    served.studies.delete(study)
    return list_studies(served)


@router.post("/{study}/undo")
def undo(served: Served, study: str, body: Revision) -> StudyState:
    return _step(served, study, body.revision, -1)


@router.post("/{study}/redo")
def redo(served: Served, study: str, body: Revision) -> StudyState:
    return _step(served, study, body.revision, 1)


def _step(served: Services, study: str, revision: int, step: int) -> StudyState:
    with served.studies.opened(study, revision) as found:
        if not 0 <= (position := found.record.position + step) < len(found.record.versions):
            raise Refusal(422, f"There is nothing to {'undo' if step < 0 else 'redo'}.")
        found.go_to(position)
        return _state(found)


@router.post("/{study}/changes")
async def change_study(
    served: Served, request: Request, study: str, body: StudyChange
) -> StudyState:
    """Make one change, or refuse it and leave the study as it was. It replies when it is done."""
    begun = await run_in_threadpool(_begin, served, study, body)
    if isinstance(begun, StudyState):
        return begun
    question, edit = begun
    made = dict(await _done(served, request, Task("edit", question, edit=edit)))
    assert question.source
    files = {path: question.source.folder / path for path in (*edit.files, *made.pop("written"))}
    if edit.document is not None and edit.files:  # a whole case brings its own tables
        made["files"] = {}

    def finish(found: StoredStudy) -> StudyState:
        if files or made["document"] != found.current.document:
            found.change(replace(found.current, **made, example=body.example, format=FORMAT), files)
        return _state(found)

    return await _with_study(served, study, body.revision, finish)


async def _with_study(
    served: Services, study: str, revision: int | None, act: Callable[[StoredStudy], T]
) -> T:
    """Open a study on another thread, since it may have to wait for its lock."""

    def opening() -> T:
        with served.studies.opened(study, revision) as found:
            return act(found)

    return await run_in_threadpool(opening)


async def _done(served: Services, request: Request, task: Task) -> dict[str, Any]:
    """A task's result. Its job is cancelled if nobody waits for it any more."""
    job = served.jobs.submit(task)
    while job.active:
        await until(lambda: not job.active, 0.2)
        if await request.is_disconnected():
            served.jobs.cancel(job)
    if job.failure or job.result is None:
        raise job.failure or Refusal(503, "vaxplan stopped before the change was made.")
    return job.result


def _begin(
    served: Services, study: str, body: StudyChange
) -> StudyState | tuple[CaseRequest, Edit]:
    """What to ask a worker for. A change to the rollout needs none, and is made at once."""
    parts = body.form, body.upload, body.remove, body.example, body.rollout is not None, body.action
    if sum(map(bool, (*parts, body.accept))) != 1:
        raise InputError("give one of form, upload, remove, accept, example, rollout and action")
    if body.example and body.example not in examples():
        raise Refusal(404, f"The examples are {', '.join(examples())}.")
    upload = served.uploads.get(name) if (name := body.upload or body.example) else None
    document, files, rollout = None, dict[str, Path](), body.rollout
    if upload and upload.case_file:
        document, files = case_in(upload)
        if "rollout" in (keys := parsed(document)) and "households" not in keys:
            rollout = rollout_edits(keys, Path(upload.case_file).name)
    if upload and body.table == "rollout" and rollout is None:
        raise InputError("expected a rollout's case, such as the rollout.toml that Case downloads")
    with served.studies.opened(study, body.revision) as found:
        version = found.current
        if upload and upload.case_file:
            refuse_others(found.folder, (upload.folder / upload.case_file).parent)
        if rollout is not None:
            Entries(rollout_form(), rollout)
            said = ["The rollout's case is open, under “Rollout”."] if upload else []
            label = "Opening a rollout" if upload else "The change to the rollout"
            found.change(replace(version, label=label, rollout=rollout, notices=said), {})
            return _state(found)
        if upload and document is None:
            files = placed(upload, body.table, found)
        question = served.snapshots.request(found, files, alone=document is not None)
    accept = (body.accept, body.reading) if body.accept else None
    paths, shelved = tuple(files), version.shelved
    edit = Edit(body.table, paths, document, body.remove, body.action, shelved, accept)
    return replace(question, form=body.form), edit


@router.post("/{study}/signed", status_code=201)
async def sign_week(served: Served, request: Request, study: str, body: Revision) -> StudyState:
    """Sign the study's week, as `--sign` does. An unnamed study is named by its title."""
    question = await _with_study(served, study, body.revision, served.snapshots.request)
    made = await _done(served, request, Task("sign", replace(question, asks="campaign")))
    week = Path(made["folder"])

    def keep(found: StoredStudy) -> StudyState:
        title = str(parsed(found.current.document).get("name", study))[:100]
        kept = found if found.record.name else served.studies.name(found, printable(title))
        kept.sign(week)
        return _state(kept).model_copy(update={"notices": [f"The week of {week.name} is signed."]})

    return await _with_study(served, study, body.revision, keep)


@router.get("/{study}/signed/{week}/{file}", response_class=FileResponse)
def signed_file(served: Served, study: str, week: str, file: str) -> FileResponse:
    """One of the `files` of a signed week."""
    with served.studies.opened(study) as found:
        if not any(each.name == week and file in each.files for each in listed(found.folder)):
            raise Refusal(404, "The study has no such signed file.")
        path = found.folder / SIGNED / week / file
    return FileResponse(path, media_type=MEDIA[path.suffix], filename=f"{week[:10]}-{file}")


@router.put("/{study}/kept")
async def keep_plan(served: Served, study: str, body: Keeping) -> StudyState:
    """Keep a plan with the study, to compare later plans with."""
    side = await side_of(served, body.job)

    def keep(found: StoredStudy) -> StudyState:
        found.keep(json.dumps(vars(side)))
        return _state(found)

    return await _with_study(served, study, body.revision, keep)


@router.delete("/{study}/kept")
def forget_plan(served: Served, study: str, revision: int | None = None) -> StudyState:
    with served.studies.opened(study, revision) as found:
        found.keep(None)
        return _state(found)


@router.get("/{study}/differences")
async def compare_with_kept(served: Served, study: str, job: str) -> Difference:
    """What changed from the study's kept plan to the plan of this job."""
    return difference(await _with_study(served, study, None, _kept), await side_of(served, job))


def _kept(study: StoredStudy) -> Side:
    if not study.kept_plan.exists():
        raise Refusal(404, "No plan is kept with this study.")
    try:
        return Side(**stated_in(study.kept_plan))
    except TypeError:
        raise Refusal(422, "The kept plan is damaged. Keep a plan again.") from None
