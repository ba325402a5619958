"""One version of a study's case as a worker reads it: its faults, its tables and its forms."""

import contextlib
import datetime
import hashlib
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import cast

import numpy as np

from vaxplan.case.case import Case
from vaxplan.case.load import load, stored_readings
from vaxplan.case.record import signed_days
from vaxplan.case.schema.settings import validate
from vaxplan.errors import InputError, Problem
from vaxplan.phrases import joined
from vaxplan.sources.census.ages import RESIDENTS
from vaxplan.tables.declaration import Declaration, Source
from vaxplan.tables.formats.writing import write_file
from vaxplan.tables.questions import Answers, Proposal, Question
from vaxplan.tables.rewriting import Document, declare, rewritten
from vaxplan.web.editing.draft import SLOTS, Placement, TableFolder, slots_of
from vaxplan.web.editing.placing import CENSUS_READERS
from vaxplan.web.editing.reading_form import reading_fields
from vaxplan.web.editing.starting import preset_field, published_campaign
from vaxplan.web.forms.campaign_form import campaign_form, starting_campaign
from vaxplan.web.forms.fields import Form, form_of
from vaxplan.web.forms.outline import Outline
from vaxplan.web.forms.plan_form import SPLIT_BANDS, plan_form, setup_form
from vaxplan.web.messages import FORMAT
from vaxplan.web.store.documents import CASE_FILE, parsed

_KEPT = 3  # versions that a worker remembers
# Format 1 marked made-up values with a note, which had these words for each.
_OPENINGS = (
    "The form still has its made-up",
    "The campaign still has its made-up",
    "The workbook still holds its made-up",
)
_MADE_UP = {
    "rt": "Rt",
    "efficacy": "efficacy",
    "household_transmission": "household transmission",
    "infected": "the share infectious",
    "latent_days": "the days until infectious",
    "infectious_days": "the days of being infectious",
    "households": "sample communities",
}


def with_made_up_listed(document: Document) -> Document:
    """The case with `made_up` in place of the notes that said the same."""
    notes = given if type(given := document.get("notes")) is list else []
    if not (ours := [note for note in notes if str(note).startswith(_OPENINGS)]):
        return document
    names = [name for name, words in _MADE_UP.items() if any(words in note for note in ours)]
    new = document | {"notes": [note for note in notes if note not in ours], "made_up": names}
    return {name: value for name, value in new.items() if value != []}


def _write_in_readings(document: Document, answers: Answers) -> None:
    """Declare each table as it was read, with a note that asks for a second look."""
    for table, declared in answers.items():
        declare(document, table, declared)
    if answers:
        files = joined([declared.table for declared in answers.values()])
        note = f"{files}: read as when this study was stored, though another reading may be meant. "
        note += "See how under the file's “Columns and rows”."
        given = document.get("notes", [])
        document["notes"] = [*(given if isinstance(given, list) else [given]), note]


@dataclass(frozen=True, eq=False)
class StudyCase:
    """A case file's text, with the case that it gives or the problems that stop it."""

    text: str
    tables: TableFolder
    case: Case | None  # None while it has problems
    problems: tuple[Problem, ...]

    @cached_property
    def document(self) -> Document:
        return parsed(self.text)

    @cached_property
    def editable(self) -> bool:
        """Whether its keys are sound. Only a case file that was written elsewhere may not be."""
        blocks = self.document.get("uncertainty")
        if not (isinstance(blocks, list) and all(isinstance(block, dict) for block in blocks)):
            return False
        try:
            validate(self.document | {"households": "any"}, None)
        except InputError:
            return False
        return True

    @cached_property
    def placements(self) -> list[Placement]:
        return list(self.tables.placements(self.document)) if self.editable else []

    @property
    def wanting(self) -> str:
        """What must still be uploaded before there is a case."""
        held = {table.slot for table in self.placements}
        if not self.editable or "households" in held or {"sizes", "ages"} <= held:
            return ""
        if held & {"sizes", "ages"}:
            other = SLOTS["ages" if "sizes" in held else "sizes"].table
            return f"Now upload the {other.label.lower()}."
        return "" if "microdata" in held else "Open an example, or upload your two tables."

    @cached_property
    def outline(self) -> Outline:
        if self.case:
            return Outline(self.case.settings, self.case)
        return Outline(self.document, None, self.tables.columns(self.document))

    @property
    def week(self) -> datetime.date | None:
        """The first day of the week that is ordered for, once the case loads."""
        campaign = self.case and self.case.require_origin().campaign
        return campaign.settings.start if campaign else None

    def saying(self, document: Document) -> str:
        """The text with these keys in place of its own, and its comments kept."""
        return self.text if document == self.document else rewritten(self.text, document)

    def proposal_for(self, table: Placement) -> Proposal | None:
        """The questions about one of its tables."""
        asked = (each for each in self.problems if isinstance(each, Proposal))
        return next((each for each in asked if each.source.declared.table == table.written), None)

    @cached_property
    def form(self) -> Form:
        if not self.editable:
            return {}
        fitted = any(table.slot == "households" for table in self.placements)
        slots = slots_of(self.document)
        readings = (
            reading_fields(t, slots[t.slot].table, self.tables, self.proposal_for(t))
            for t in self.placements
        )
        campaign = self.outline.settings.get("campaign")
        campaign = campaign or starting_campaign() | published_campaign(self.document)
        begun = replace(self.outline, settings={**self.outline.settings, "campaign": campaign})
        split = self.outline.field(SPLIT_BANDS, kind="tick", help="") if not fitted else None
        return (
            form_of(filter(None, [preset_field(self.document), split]))
            | setup_form(self.document, from_tables=not fitted)
            | plan_form(self.outline)
            | campaign_form(begun, bool(signed_days(self.tables.folder)))
            | form_of(field for fields in readings for field in fields)
        )


def _first_table_faults(version: StudyCase) -> Iterator[Problem]:
    """Those of a census table whose partner is still to come. Questions wait for that."""
    only = version.document.get("only")
    for table in (each for each in version.placements if each.slot in CENSUS_READERS):
        if path := version.tables.path(table.written):
            source = Source(path, Declaration.model_validate(table.given), table.key)
            opening, read = CENSUS_READERS[table.slot]
            try:
                areas = opening(source, only if isinstance(only, list) else None)
                if table.slot == "ages" or areas.subject is not RESIDENTS:
                    read(areas, np.arange(1 if only else len(areas.ids)))
            except InputError as error:
                yield from (p for p in error.problems if p.file and not isinstance(p, Question))


class StudyCases:
    """Reads versions whose tables are in one folder. They share what has been read of those."""

    def __init__(self, folder: Path) -> None:
        self.tables = TableFolder(folder)
        self._read: deque[StudyCase] = deque(maxlen=_KEPT)
        self._last: Case | None = None
        self._as_migrated: dict[str, str] = {}

    def read(self, text: str, format: int = FORMAT) -> StudyCase:
        """A version, brought up to today's format."""
        if format < FORMAT:
            text = self._migrated(text)
        if known := next((each for each in self._read if each.text == text), None):
            return known
        file = self._file(text)
        try:
            case = self._last = self._load(file, text)
            _ = case.boundaries  # a bad file is refused now, not after a long solve
            hashes = {CASE_FILE if k == file.name else k: v for k, v in case.input_hashes.items()}
            found = StudyCase(text, self.tables, replace(case, input_hashes=hashes), ())
        except InputError as error:
            own = (replace(p, file=CASE_FILE) if p.file == file.name else p for p in error.problems)
            found = StudyCase(text, self.tables, None, tuple(own))
            if found.wanting:
                found = replace(found, problems=(*found.problems, *_first_table_faults(found)))
        self._read.append(found)
        return found

    def _file(self, text: str) -> Path:
        digest = hashlib.sha256(text.encode()).hexdigest()
        if not (file := self.tables.folder / f".{digest[:24]}.toml").exists():
            write_file(file, text)
        return file

    def _migrated(self, text: str) -> str:
        if text not in self._as_migrated:
            stored, document = self.read(text), with_made_up_listed(parsed(text))
            if any(isinstance(each, Proposal) for each in stored.problems):
                with contextlib.suppress(InputError):  # it did not load then, either
                    answers = stored_readings(self._file(text), self.tables.folder)
                    _write_in_readings(document, answers)
            self._as_migrated[text] = stored.saying(document)
        return self._as_migrated[text]

    def _load(self, file: Path, text: str) -> Case:
        document = parsed(text)
        if self._last is None or "households" not in document:
            return load(file, root=file.parent)
        origin = self._last.require_origin()
        request = replace(origin.request, file=file.name, document=document)
        return cast("Case", origin.rebuilt(request))
