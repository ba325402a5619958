"""One study: an ordinary case folder, with its earlier versions in a hidden folder inside.

An edit is whole or absent. Its files and its record are first written aside, the record last. From
then on it takes only renames, and if those are cut short, the next opening finishes them.
"""

import contextlib
import hashlib
import json
import os
import shutil
import sys
import time
from collections.abc import Mapping
from dataclasses import field, replace
from itertools import compress
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, ConfigDict, StringConstraints, TypeAdapter, model_validator
from pydantic.dataclasses import dataclass

from vaxplan import limits
from vaxplan.case.record import SIGNED
from vaxplan.errors import InputError
from vaxplan.phrases import printable
from vaxplan.tables.formats.grid import read_text
from vaxplan.tables.formats.writing import MANIFEST, signed_folder, write_file, writing_to
from vaxplan.web.messages import FORMAT, Refusal
from vaxplan.web.store import signed
from vaxplan.web.store.documents import CASE_FILE, is_own_file, named_files, parsed
from vaxplan.web.store.uploads import safe_path

HIDDEN = ".vaxplan-study"
RECORD = f"{HIDDEN}/study.json"
_STAGED = f"{HIDDEN}/next"  # laid out as the study's own folder is
MAX_VERSIONS = 100
_REBUILT = (
    "The study's record was damaged, so it was rebuilt from its case file and tables. "
    "Earlier changes can no longer be undone."
)
_CHECKED = ConfigDict(extra="forbid")
_Digest = Annotated[str, StringConstraints(pattern=r"^[0-9a-f]{64}$")]
_Path = Annotated[str, AfterValidator(safe_path)]


@dataclass(frozen=True, config=_CHECKED)
class Version:
    """All that Undo brings back."""

    label: str  # the change that made it
    document: str  # the text of case.toml
    files: dict[_Path, _Digest] = field(default_factory=dict)  # the SHA-256 of each table
    rollout: dict[str, str] = field(default_factory=dict)  # its form, as typed
    shelved: dict[str, Any] = field(default_factory=dict)  # typed values that a table replaced
    notices: list[str] = field(default_factory=list)  # what else the change did
    example: str | None = None  # set while the case is that example, untouched
    format: Literal[1, 2] = 2  # a worker migrates a case of format 1 as it reads it


@dataclass(frozen=True, config=_CHECKED)
class StudyRecord:
    """A study's history, and its folder as the page last saw it."""

    name: str | None
    revision: int  # rises with every change, an undo included
    position: int  # of the current version
    versions: list[Version]
    seen: dict[_Path, list[int]]  # the size and date of each file
    written: list[_Path] = field(default_factory=list)  # the tables that the page may delete
    format: Literal[2] = 2

    @model_validator(mode="after")
    def _has_a_current_version(self) -> Self:
        if not 0 <= self.position < len(self.versions):
            raise ValueError("its position is past its versions")
        return self


_RECORD = TypeAdapter(StudyRecord)


def stated_in(file: Path) -> dict[str, Any]:
    """Whatever can be read of a record, unchecked."""
    try:
        return dict(json.loads(file.read_bytes()))
    except (FileNotFoundError, ValueError, TypeError, RecursionError):
        return {}


def read_record(file: Path) -> StudyRecord | None:
    """None if it is damaged or absent. Raises Refusal for a later format, to leave it alone."""
    stated = stated_in(file)
    if type(number := stated.get("format")) is int and number > FORMAT:
        said = f"That study is of format {number}, and this vaxplan reads format {FORMAT}."
        raise Refusal(422, f"{said} Upgrade vaxplan to open it.")
    try:
        if stated.get("format", 1) == 1:  # the first records had no number
            versions = [{**version, "format": 1} for version in stated["versions"]]
            stated |= {"format": FORMAT, "versions": versions}
        return _RECORD.validate_json(json.dumps(stated))  # which refuses half a character
    except (ValueError, InputError, LookupError, TypeError):
        return None


def salvaged_name(folder: Path) -> str:
    """The name of a study whose record may be damaged: its own, or else its case's title."""
    title = None
    with contextlib.suppress(InputError):
        title = parsed(read_text(folder / CASE_FILE)).get("name")
    names = stated_in(folder / RECORD).get("name"), title, folder.name
    return printable(next(name for name in names if isinstance(name, str) and name))


class StoredStudy:
    """A study's folder, brought up to date as it opens. Use it under the lock of `Studies`."""

    def __init__(self, folder: Path) -> None:
        self.folder, self.id = folder, folder.name
        self.record = read_record(folder / RECORD) or self._rebuilt()
        self._finish_edit()
        self._notice_outside_changes()

    @classmethod
    def create(cls, folder: Path, first: Version) -> "StoredStudy":
        write_file(folder / RECORD, _RECORD.dump_json(StudyRecord(None, 0, 0, [first], {})))
        return cls(folder)

    @property
    def current(self) -> Version:
        return self.record.versions[self.record.position]

    @property
    def version(self) -> str:
        """The same text whenever its case and its signed weeks are the same."""
        whole = [self.current.document, self.current.files, signed.stamp(self.folder)]
        return hashlib.sha256(json.dumps(whole, sort_keys=True).encode()).hexdigest()[:24]

    @property
    def kept_plan(self) -> Path:
        return self.folder / HIDDEN / "kept.json"

    def content(self, digest: str) -> Path:
        return self.folder / HIDDEN / "files" / digest

    def change(self, version: Version, files: Mapping[str, Path], name: str | None = None) -> None:
        """Make this the current version. Those that were undone are forgotten.

        `files` are new or changed. Of them and the version's own, it keeps those that it names.
        """
        named = named_files(parsed(version.document), {*files, *version.files}.__contains__)
        held = {p: self._store(files[p]) if p in files else version.files[p] for p in sorted(named)}
        if self._bytes(set(held.values())) > limits.MAX_TABLE_BYTES:
            limit = f"{limits.MAX_TABLE_BYTES / 1e9:g} GB"
            raise InputError(f"the study's files would pass the limit of {limit}")
        record = self._followed_by(replace(version, files=held))
        self._edit(replace(record, name=name or record.name))
        needed = _digests(self.record.versions)
        for path in self.content("any").parent.glob("*"):
            if path.name not in needed and path.is_file():
                path.unlink()

    def go_to(self, position: int) -> None:
        self._edit(replace(self.record, position=position))

    def revise(self, **changes: Any) -> None:
        """Make a change that is no version, but that a tab must have seen."""
        self._save(replace(self.record, revision=self.record.revision + 1, **changes))

    def sign(self, week: Path) -> None:
        """Keep a signed week that a worker has written."""
        self.revise()
        skipped = shutil.ignore_patterns(MANIFEST)
        with signed_folder(self.folder / SIGNED / week.name) as folder:
            shutil.copytree(week, folder, dirs_exist_ok=True, ignore=skipped)

    def keep(self, plan: str | None) -> None:
        """Keep a plan to compare with, or with None forget it."""
        self.revise()
        if plan is None:
            self.kept_plan.unlink(missing_ok=True)
        else:
            write_file(self.kept_plan, plan)

    def _followed_by(self, version: Version) -> StudyRecord:
        versions = [*self.record.versions[: self.record.position + 1], version][-MAX_VERSIONS:]
        while versions[1:] and self._bytes(_digests(versions)) > 2 * limits.MAX_TABLE_BYTES:
            del versions[0]
        return replace(self.record, versions=versions, position=len(versions) - 1)

    def _save(self, record: StudyRecord) -> None:
        write_file(self.folder / RECORD, _RECORD.dump_json(record))
        self.record = record

    def _edit(self, record: StudyRecord) -> None:
        """Make the folder hold the record's current version."""
        version, staged = record.versions[record.position], self.folder / _STAGED
        tables = [path for path, digest in version.files.items() if not self._has(path, digest)]
        with writing_to(self.folder), contextlib.ExitStack() as on_failure:
            on_failure.callback(shutil.rmtree, staged, ignore_errors=True)
            for path in (*tables, CASE_FILE):
                self._check_replaceable(path)
            for path in tables:
                if not self._sound(digest := version.files[path]):
                    said = f"the study's earlier copy of {path} is damaged, so nothing was changed"
                    raise InputError(said)
                write_file(staged / path, self.content(digest).read_bytes())
            for path in self.current.files.keys() - (version.files.keys() - tables):
                if self._holds(path):  # about to go, so Undo needs a sound copy
                    self._store(self.folder / path)
            write_file(staged / CASE_FILE, version.document)
            seen = {p: _stamp(staged, p) or self._stamp(p) for p in (CASE_FILE, *version.files)}
            new = [path for path in tables if not self._holds(path)]
            written = sorted({*record.written, *new} & version.files.keys())
            record = replace(record, revision=record.revision + 1, seen=seen, written=written)
            write_file(staged / RECORD, _RECORD.dump_json(record))
            on_failure.pop_all()
        self._finish_edit()

    def _check_replaceable(self, path: str) -> None:
        target = self.folder / path
        if target.parent.resolve() != self.folder.resolve() / Path(path).parent:
            raise InputError(f"{path} would be written through a link; remove the link")
        if self._holds(path) and sys.platform == "win32":
            target.open("r+b").close()  # refused while another program has it open

    def _finish_edit(self) -> None:
        """Move a staged edit into place. One whose record was never written is dropped."""
        staged, before = self.folder / _STAGED, self.record
        if record := read_record(staged / RECORD):
            for path in [path for path in record.seen if (staged / path).exists()]:
                target = self.folder / path
                ours = self._holds(path) and self._stamp(path) == before.seen.get(path)
                if os.path.lexists(target) and not ours:
                    _move_aside(target)
                target.parent.mkdir(parents=True, exist_ok=True)
                (staged / path).replace(target)
            wanted = {path.casefold() for path in record.seen}  # some systems ignore case
            for path in [path for path in before.written if path.casefold() not in wanted]:
                if self._stamp(path) == before.seen.get(path):
                    (self.folder / path).unlink(missing_ok=True)
            (staged / RECORD).replace(self.folder / RECORD)
            self.record = record
        shutil.rmtree(staged, ignore_errors=True)

    def _notice_outside_changes(self) -> None:
        """The folder is the truth: what another program changed there becomes a version.

        No file is touched, but for a case file that is gone. What stands in the folder is then
        its user's: a later edit may replace it, which can be undone, but never deletes it.
        """
        record, now = self.record, self.current
        paths = {CASE_FILE, *record.seen, *named_files(parsed(now.document), self._holds)}
        stored = all(self.content(digest).exists() for digest in _digests(record.versions))
        if stored and all(self._stamp(path) == record.seen.get(path) for path in paths):
            return
        if not os.path.lexists(self.folder / CASE_FILE):
            write_file(self.folder / CASE_FILE, now.document)
        document = now.document
        with contextlib.suppress(InputError):
            document = read_text(self.folder / CASE_FILE) if self._holds(CASE_FILE) else document
        names = sorted(named_files(parsed(document), self._holds))
        seen = {path: self._stamp(path) for path in (CASE_FILE, *names)}
        files = {path: self._store(self.folder / path) for path in names}
        if (document, files) != (now.document, now.files):
            label = "Changes made outside the page"
            outside = replace(now, label=label, document=document, files=files)
            record = self._followed_by(replace(outside, notices=[], example=None, format=FORMAT))
            record = replace(record, revision=record.revision + 1, written=[])
        # A version whose tables have gone from the hidden folder cannot be brought back.
        whole = [all(self.content(d).exists() for d in v.files.values()) for v in record.versions]
        versions, position = list(compress(record.versions, whole)), sum(whole[: record.position])
        self._save(replace(record, versions=versions, position=position, seen=seen))

    def _rebuilt(self) -> StudyRecord:
        """A record of the folder as it stands. The damaged one is kept beside it."""
        name, document = salvaged_name(self.folder), read_text(self.folder / CASE_FILE)
        names = sorted(named_files(parsed(document), self._holds))
        files = {path: self._store(self.folder / path) for path in names}
        if (self.folder / RECORD).exists():
            shutil.copyfile(self.folder / RECORD, self.folder / HIDDEN / "damaged study.json")
        version = Version("The start", document, files, notices=[_REBUILT])
        # No tab that was open before can hold this revision.
        self._save(StudyRecord(name, int(time.time()), 0, [version], {}))
        return self.record

    def _has(self, path: str, digest: str) -> bool:
        known = self.current.files.get(path)
        return self._holds(path) and (known or file_digest(self.folder / path)) == digest

    def _holds(self, path: str) -> bool:
        return bool(self._stamp(path))

    def _stamp(self, path: str) -> list[int]:
        return _stamp(self.folder, path)

    def _store(self, file: Path) -> str:
        if not self._sound(digest := file_digest(file)):
            write_file(self.content(digest), file.read_bytes())
        return digest

    def _sound(self, digest: str) -> bool:
        return self.content(digest).is_file() and file_digest(self.content(digest)) == digest

    def _bytes(self, digests: set[str]) -> int:
        return sum(file.stat().st_size for file in map(self.content, digests) if file.exists())


def _stamp(folder: Path, path: str) -> list[int]:
    """The size and date of an ordinary file of the folder. Empty for none, and for a link."""
    file = folder / path
    with contextlib.suppress(OSError):
        if is_own_file(folder, file):
            return [(found := file.stat()).st_size, found.st_mtime_ns]
    return []


def _digests(versions: list[Version]) -> set[str]:
    return {digest for version in versions for digest in version.files.values()}


def file_digest(file: Path) -> str:
    with file.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def _move_aside(file: Path) -> None:
    """Someone put it in the folder, so it is not ours to overwrite."""
    aside = file
    while os.path.lexists(aside):
        aside = aside.with_name(f"earlier {aside.name}")
    shutil.move(file, aside)
