"""What a worker does for each kind of job. All modelling and drawing is the command line's."""

import copy
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from pathlib import Path, PurePosixPath
from typing import Any, get_args

import tomli_w

from vaxplan import rollout
from vaxplan.allocate.burden import Burdens
from vaxplan.allocate.planner import Planner
from vaxplan.allocate.results.plan import Plan
from vaxplan.analyse.estimate import estimate
from vaxplan.analyse.hindcast import hindcast
from vaxplan.analyse.scoring import case_at_levels
from vaxplan.analyse.sweep import sweep
from vaxplan.campaigns.results.campaign import Campaign
from vaxplan.campaigns.results.frames import registry_frame
from vaxplan.campaigns.results.signing import place_to_sign, signed_file
from vaxplan.campaigns.running import campaign
from vaxplan.case.case import Case
from vaxplan.case.inputs import AbsentFile
from vaxplan.case.save import save_case
from vaxplan.case.schema.overrides import override
from vaxplan.case.schema.wording import plain
from vaxplan.case.summary import summarise
from vaxplan.errors import ConflictError, InputError, message_of
from vaxplan.estimation import estimated
from vaxplan.model.outcomes import Burden
from vaxplan.parallel.workers import Workers
from vaxplan.progress import Progress
from vaxplan.report.campaign.document import campaign_document
from vaxplan.report.case import case_document
from vaxplan.report.document import Document
from vaxplan.report.estimate.document import estimate_document
from vaxplan.report.estimate.hindcast import hindcast_document
from vaxplan.report.folder import write_folder
from vaxplan.report.html import report
from vaxplan.report.plan.document import plan_document
from vaxplan.report.plan.evidence import Evidence, gather
from vaxplan.report.rollout.document import rollout_document
from vaxplan.report.sweep import sweep_document
from vaxplan.report.workbook import workbook
from vaxplan.tables.formats.writing import write_csv, write_file
from vaxplan.tables.settings import apply_override, parse_overrides
from vaxplan.web import pages
from vaxplan.web.editing.draft import Draft
from vaxplan.web.editing.editor import edited
from vaxplan.web.editing.placing import place_found
from vaxplan.web.editing.version import StudyCase, StudyCases
from vaxplan.web.forms.fields import Entries
from vaxplan.web.forms.outline import Outline
from vaxplan.web.forms.plan_form import NEW_STUDY, SETUP, plan_changes, setup_changes
from vaxplan.web.forms.rollout_form import rollout_form, rollout_settings
from vaxplan.web.messages import (
    CASES_KEPT,
    CaseFiles,
    CaseRequest,
    Download,
    Fault,
    Line,
    Refusal,
    Task,
    Update,
)
from vaxplan.web.store.documents import CASE_FILE
from vaxplan.web.store.snapshots import case_in
from vaxplan.web.store.uploads import pack

_OWN_FILES_ONLY = Fault(
    "An uploaded case can name only files uploaded with it. Zip them together in one folder, or "
    "upload each table in its own place."
)
_ANALYSES: dict[str, tuple[Callable[..., Any], Callable[[Any], Document]]] = {
    "campaign": (campaign, campaign_document),
    "estimate": (estimate, estimate_document),
    "hindcast": (hindcast, hindcast_document),
    "sweep": (sweep, sweep_document),
}
_PLANS_KEPT = 3
_NEEDS_KEPT = 60  # for each community


@dataclass
class PlannedRequest:
    """A plan that a worker has made, kept for its downloads."""

    question: CaseRequest
    plan: Plan
    settings: dict[str, str]  # the form, in words
    evidence: Evidence | None = None


class OpenCase:
    """An example, an upload, or the tables of a study, whose questions bring their case file."""

    def __init__(self, source: CaseFiles, progress: Progress) -> None:
        self.source = source
        self.versions = StudyCases((source.folder / (source.case_file or CASE_FILE)).parent)
        self.planner = Planner(Workers(progress))
        # Cases share their arrays, and so their needs, only while one of them is alive.
        self._answers: deque[PlannedRequest] = deque(maxlen=_PLANS_KEPT)
        self._made: dict[str, tuple[CaseRequest, Any]] = {}  # the last of each other kind

    def case(self, question: CaseRequest) -> tuple[Case, Entries]:
        """The case that is asked about. Raises Refusal, with each problem beside its field."""
        text = self._document if question.document is None else question.document
        version = self._set_up(self.versions.read(text, question.format), question)
        base, entries = self._loaded(version), Entries(version.form, question.form)
        for name in filter(entries.changed, question.form):
            if name.startswith(("preset.", "read/")):
                entries.refuse(name, "only a change to the study can set this")
        changes = plan_changes(entries, Outline(base.settings, base))
        with self.blaming(entries):
            case = base.changed(changes) if changes else base
            return case.changed(question.overrides) if question.overrides else case, entries

    def answer(self, question: CaseRequest) -> PlannedRequest:
        if known := next((each for each in self._answers if each.question == question), None):
            return known
        case, entries = self.case(question)
        memory = self.planner.memory
        if len(memory) > _NEEDS_KEPT * len(case.communities):
            memory.clear()
        settings = entries.in_words() | {k: str(v) for k, v in parse_overrides(question.overrides)}
        with self.blaming(entries):
            self._answers.append(PlannedRequest(question, self.planner.plan(case), settings))
        return self._answers[-1]

    def outcomes(self, plan: Plan) -> Burden:
        """As the comparison with everyday rules counts them, without waiting for it."""
        if plan.burden:
            return plan.burden
        policies = [allocation.policy for allocation in plan.allocations]
        return Burdens(case_at_levels(plan).communities).of([policies], self.planner.workers)[0]

    def made(self, question: CaseRequest) -> Any:
        """What a question asks for, if that is not a plan."""
        if self._made.get(question.asks, (None,))[0] != question:
            case, entries = self.case(question)
            make, progress = _ANALYSES[question.asks][0], self.planner.workers.progress
            with self.blaming(entries):
                made = make(case, **question.options, progress=progress)
            self._made[question.asks] = question, made
        return self._made[question.asks][1]

    @cached_property
    def _document(self) -> str:
        """The source's own case file, or else that of a new study which has taken its tables."""
        if self.source.case_file:
            return case_in(self.source)[0]
        draft = Draft(copy.deepcopy(NEW_STUDY), self.versions.tables, {})
        place_found(draft, self.source.files, None)
        return tomli_w.dumps(draft.settled())

    def _set_up(self, version: StudyCase, question: CaseRequest) -> StudyCase:
        """With the changes that decide what its form holds, and may be needed before it loads."""
        sent = {name: question.form[name] for name in SETUP if name in question.form}
        if not (version.editable and (changes := setup_changes(Entries(version.form, sent)))):
            return version
        document = override(version.document, changes.items()).document
        return self.versions.read(version.saying(document))

    def _loaded(self, version: StudyCase) -> Case:
        if version.case:
            return version.case
        failure = self._failure(Entries(version.form, {}), InputError(version.problems))
        if version.wanting:
            in_files = (fault for fault in failure.problems if fault.file)
            raise Refusal(422, version.wanting, (Fault(version.wanting), *in_files))
        raise failure

    @contextmanager
    def blaming(self, entries: Entries) -> Iterator[None]:
        """Turn a fault of the case into a refusal, with each problem beside its field."""
        try:
            yield
        except InputError as error:
            raise self._failure(entries, error) from None
        except ConflictError as error:
            fault = Fault(plain(message_of(error)), field=entries.owner(error.remedy))
            raise Refusal(409, str(error), (fault,)) from None

    def _failure(self, entries: Entries, error: InputError) -> Refusal:
        own = self.source.case_file and PurePosixPath(self.source.case_file).name
        name = own or CASE_FILE
        named = (replace(p, file=name) if _is_case_file(p.file) else p for p in error.problems)
        failure = entries.blamed(InputError(named), None if own else CASE_FILE)
        if self.source.files and any(isinstance(p, AbsentFile) for p in error.problems):
            return Refusal(failure.status, failure.detail, (*failure.problems, _OWN_FILES_ONLY))
        return failure


def _is_case_file(name: str | None) -> bool:
    return name == CASE_FILE or bool(name and name.startswith(".") and name.endswith(".toml"))


class Tasks:
    """One worker's handling of tasks, with the cases that it keeps open."""

    def __init__(self, line: Line) -> None:
        self._line = line
        self._cases: dict[str, OpenCase] = {}
        self._rollout: tuple[CaseRequest, dict[str, Any], rollout.Rollout] | None = None

    def run(self, task: Task, folder: Path) -> None:
        if task.question.source is None:
            return self._roll_out(task, folder)
        self._line.progress("Reading the case")
        opened = self._opened(task.question.source)
        if task.kind == "check":
            return self._check(opened, task.question)
        if task.edit:
            version = edited(opened.versions, task.question, task.edit)
            return self._line.send(Update(result=version._asdict()))
        if task.question.asks == "plan":
            return self._plan(opened, task, folder)
        made = opened.made(task.question)
        if task.kind in ("given", "sign"):
            return self._for_next_week(made, task, folder)
        return self._show(_ANALYSES[task.question.asks][1](made), task, folder)

    def _opened(self, source: CaseFiles) -> OpenCase:
        opened = self._cases.pop(source.id, None) or OpenCase(source, self._line.progress)
        self._cases = dict([*self._cases.items(), (source.id, opened)][-CASES_KEPT:])
        return opened

    def _check(self, opened: OpenCase, question: CaseRequest) -> None:
        if question.document is not None:
            # The forms come first, since they are what mends a case that does not load.
            version = opened.versions.read(question.document, question.format)
            self._line.send(Update(panels=pages.forms_html(version)))
        case, entries = opened.case(question)
        with opened.blaming(entries):
            case = estimated(case)
        summary = summarise(case)
        panels = {"understood": pages.answer(case_document(case, summary))}
        fields = [asdict(field) for field in entries.form.values()]
        self._line.send(Update(result=summary | {"form": fields}, panels=panels))

    def _plan(self, opened: OpenCase, task: Task, folder: Path) -> None:
        answer, line = opened.answer(task.question), self._line

        def analysed() -> Document:
            line.progress("Comparing with everyday rules")
            answer.evidence = answer.evidence or gather(answer.plan, opened.planner)
            return plan_document(answer.evidence)

        if task.kind == "outcomes":
            return line.send(Update(outcomes=opened.outcomes(answer.plan)))
        document = plan_document(Evidence(answer.plan))
        if task.kind != "plan":
            return self._download(document if task.kind == "case" else analysed(), task, folder)
        line.send(Update(settings=answer.settings))
        self._answer(document, task)
        if task.charts:
            line.send(Update(outcomes=opened.outcomes(answer.plan)))
        return self._fill(document, task, analysed)

    def _for_next_week(self, made: Campaign, task: Task, folder: Path) -> None:
        if task.kind == "given":
            rows = made.schedule[made.schedule["strategy"] == made.strategy]
            write_csv(file := folder / "doses-given.csv", registry_frame(made.setting, rows))
            return self._line.send(Update(file=file))
        self._line.progress("Writing the signed week")
        week = folder / place_to_sign(made.case).name
        write_folder(campaign_document(made), week, signed=signed_file(made).model_dump_json())
        return self._line.send(Update(result={"folder": str(week)}))

    def _roll_out(self, task: Task, folder: Path) -> None:
        line = self._line
        if self._rollout is None or self._rollout[0] != task.question:
            entries = Entries(rollout_form(), task.question.form)
            document = rollout_settings(entries)
            try:
                for key, value in parse_overrides(task.question.overrides):
                    apply_override(document, key, value)
                case = rollout.from_dict(document)  # with no folder, it can name no file
            except InputError as error:
                raise entries.blamed(error) from None
            self._rollout = task.question, document, rollout.run(case, progress=line.progress)
        _, document, result = self._rollout
        if task.kind == "case":
            write_file(file := folder / "rollout.toml", tomli_w.dumps(document))
            line.send(Update(file=file))
        else:
            self._show(rollout_document(result), task, folder)

    def _show(self, document: Document, task: Task, folder: Path) -> None:
        if task.kind in get_args(Download):
            self._download(document, task, folder)
        else:
            self._answer(document, task)
            self._fill(document, task)

    def _answer(self, document: Document, task: Task) -> None:
        """Send the result, with the page's answer if it has charts to come."""
        first = {"answer": pages.answer(document)} if task.charts else {}
        self._line.send(Update(result=document.to_dict(), panels=first))

    def _fill(
        self, document: Document, task: Task, analysed: Callable[[], Document] | None = None
    ) -> None:
        for place, html in pages.later_panels(document, analysed) if task.charts else ():
            self._line.send(Update(panels={place: html}))
            self._line.progress("Drawing the charts")

    def _download(self, document: Document, task: Task, folder: Path) -> None:
        self._line.progress(f"Writing the {task.kind}")
        if task.kind == "case" and document.case:
            save_case(document.case, folder / "case")
            file = pack(folder / "case")
        elif task.kind == "tables":
            write_folder(document, folder / document.name)
            file = pack(folder / document.name)
        elif task.kind == "report":
            write_file(file := folder / "report.html", report(document, []))
        elif task.kind == "workbook" and document.has_workbook:
            write_file(file := folder / f"{document.name}.xlsx", workbook(document))
        else:
            raise InputError(f"a {document.name} has no {task.kind}; ask for its report or tables")
        self._line.send(Update(file=file))
