"""Making one change to a study's case, or refusing it whole."""

import copy
import datetime
from dataclasses import replace
from pathlib import PurePosixPath
from typing import Any, NamedTuple

from vaxplan.case.inputs import AbsentFile
from vaxplan.case.record import signed_days
from vaxplan.case.uncertainty.column_map import PAST_COURSE
from vaxplan.errors import InputError, Problem
from vaxplan.phrases import joined
from vaxplan.tables.questions import Proposal
from vaxplan.tables.rewriting import declare
from vaxplan.web.editing import placing
from vaxplan.web.editing.draft import Draft, slots_of
from vaxplan.web.editing.reading_form import apply_readings
from vaxplan.web.editing.regroup import regroup
from vaxplan.web.editing.starting import PRESET, choose_preset, start_campaign
from vaxplan.web.editing.version import StudyCase, StudyCases, with_made_up_listed
from vaxplan.web.forms.fields import OF_CAMPAIGN, Entries
from vaxplan.web.forms.plan_form import plan_changes, setup_changes
from vaxplan.web.messages import Accepted, CaseRequest, Edit, Refusal
from vaxplan.web.store.documents import CASE_FILE

_BROKEN = "The study's case file has faults. Undo, or open a corrected one."


class Edited(NamedTuple):
    """A study's next version, by the fields of a stored one."""

    document: str
    label: str
    notices: list[str]
    shelved: dict[str, Any]
    written: list[str]  # the tables that the change itself made


def edited(cases: StudyCases, question: CaseRequest, edit: Edit) -> Edited:
    """The study's next version, from its case file and what was typed or uploaded.

    A change is refused for faults of its own. It stands if it only disagrees with another table,
    or raises a question, since the next change may settle that.

    Raises:
        Refusal: With each problem beside its field or file.
    """
    if edit.document is not None:
        return _replaced(cases, edit.document)
    before = cases.read(question.document or "", question.format)
    if not before.editable:
        raise Refusal(422, _BROKEN)
    entries = Entries(before.form, question.form)
    draft = Draft(copy.deepcopy(before.document), cases.tables, dict(edit.shelved))
    try:
        label = _make(draft, before, entries, edit)
    except InputError as error:
        raise entries.blamed(error) from None
    after = cases.read(before.saying(draft.settled()))
    if own := [p for p in after.problems if _is_own(p, before, entries, edit)]:
        raise entries.blamed(InputError(own), CASE_FILE)
    notices = list(dict.fromkeys(draft.notices))
    return Edited(after.text, label, notices, draft.shelved, draft.written)


def _replaced(cases: StudyCases, text: str) -> Edited:
    """A case that lacks files is opened, so that they can be added."""
    after = cases.read(text)
    if not after.editable:
        problems = [p for p in after.problems if not isinstance(p, AbsentFile)]
        raise InputError(problems or after.problems)
    text = after.saying(with_made_up_listed(after.document))
    if "name" not in after.document:  # or its folder, which has no meaning, would name it
        text = f'name = "Untitled case"\n{text}'
    return Edited(text, f"Opening {after.document.get('name', 'a case')}", [], {}, [])


def _make(draft: Draft, before: StudyCase, entries: Entries, edit: Edit) -> str:
    """Change the draft, and name the change."""
    slot, folder = slots_of(draft.document).get(edit.slot), draft.tables.folder
    changed = [name for name in entries.form if entries.changed(name)]
    of_campaign = slot and slot.steps[:1] == ("campaign",)
    if edit.action or of_campaign or any(name.startswith(OF_CAMPAIGN) for name in changed):
        start_campaign(draft)
    if edit.action == "next_week":
        if not (signed := signed_days(folder)):
            raise InputError("sign this week first")
        week = signed[-1] + datetime.timedelta(7)
        draft.apply({"campaign.this_week": week, "campaign.planned": None})
        return f"The move to the week of {week}"
    if edit.accept:
        return _accept(draft, before, *edit.accept)
    if edit.remove:
        if not (table := next((t for t in before.placements if t.key == edit.remove), None)):
            raise InputError("the study has no such table")
        placing.remove(draft, table)
        return f"Removing {table.name}"
    label = "Starting the campaign"
    if edit.files:
        label = f"Uploading {joined([PurePosixPath(path).name for path in edit.files], most=3)}"
        if edit.slot == "case":
            placing.place_found(draft, dict.fromkeys(edit.files, "case"), before.case)
        elif slot and edit.slot != "households":
            tables = [placing.table_for(edit.slot, folder, path) for path in edit.files]
            placing.place(draft, edit.slot, tables, before.case)
        else:
            raise InputError(f"expected one of {', '.join(slots_of(draft.document))}", key="table")
    elif changed:
        _type(draft, before, entries)
        labels = dict.fromkeys(entries.form[name].title.partition(",")[0] for name in changed)
        label = f"The change to {joined([f'“{each}”' for each in labels], most=3)}"
    return label


def _accept(draft: Draft, before: StudyCase, table: str, reading: Accepted) -> str:
    """Write in a reading that was proposed for a table."""
    for asked in (each for each in before.problems if isinstance(each, Proposal)):
        declared = asked.declaration if reading == "likeliest" else asked.literal
        if asked.source.key == table and declared:
            declare(draft.document, table, declared)
            return f"The reading of {asked.file}"
    raise InputError("no such reading is on offer for that table")


def _type(draft: Draft, before: StudyCase, entries: Entries) -> None:
    setup = setup_changes(entries)
    # The outline of a case that has just gained its campaign must know what is made up in it.
    settings = {**before.outline.settings, "made_up": draft.document.get("made_up", [])}
    changes = plan_changes(entries, replace(before.outline, settings=settings))
    apply_readings(draft, entries)
    entries.check()
    draft.apply(changes | {key: value for key, value in setup.items() if key != "age_groups"})
    if "age_groups" in setup:
        entries.value("age_groups", required=True)
        entries.check()
        try:
            regroup(draft, entries.items("age_groups"))
        except ValueError as error:
            raise InputError(str(error), key="age_groups") from None
    if entries.changed(PRESET):
        choose_preset(draft, entries.text(PRESET))


def _is_own(problem: Problem, before: StudyCase, entries: Entries, edit: Edit) -> bool:
    """Whether the change itself is at fault."""
    file = str(problem.file)
    if edit.files:
        names = [PurePosixPath(path).name for path in edit.files]
        settled_elsewhere = problem.remedy or problem.key in ("only", "age_groups")
        in_upload = any(file == name or file.startswith(f"{name}#") for name in names)
        return in_upload and not (settled_elsewhere or isinstance(problem, Proposal))
    if isinstance(problem, Proposal) or problem in before.problems or problem.key == PAST_COURSE:
        return False
    if edit.remove or edit.accept or (edit.action and problem.key != "campaign.this_week"):
        return False
    field = entries.owner(problem.key)
    if field and entries.changed(field, field.replace(".low", ".high")):
        return True
    return problem.file in (None, CASE_FILE) and (bool(before.case) or bool(field))
