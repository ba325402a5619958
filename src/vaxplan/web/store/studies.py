"""Every study: the named ones in the user's folder, and the others until the server stops."""

import contextlib
import datetime
import os
import re
import secrets
import shutil
import tempfile
import threading
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

from filelock import FileLock, Timeout
from platformdirs import user_data_path

from vaxplan.errors import InputError
from vaxplan.tables.formats.writing import cannot_write, writing_to
from vaxplan.tables.rewriting import rewritten
from vaxplan.web.forms.plan_form import NEW_STUDY
from vaxplan.web.messages import Refusal
from vaxplan.web.store.documents import CASE_FILE, parsed
from vaxplan.web.store.history import (
    HIDDEN,
    RECORD,
    StoredStudy,
    Version,
    read_record,
    salvaged_name,
)
from vaxplan.web.store.uploads import MAX_STORED_BYTES, MAX_UPLOADS

MAX_STUDIES = 1_000
_ID = re.compile(r"study-[0-9a-f]{12}")
_SCRATCH = "vaxplan-serve-"
_GONE = "That study is no longer here. It was deleted, or it had no name when vaxplan stopped."
STALE = "This study was changed in another tab, or outside the page."


def default_folder() -> Path:
    return user_data_path("vaxplan", appauthor=False) / "studies"


def is_study(name: str) -> bool:
    return bool(_ID.fullmatch(name))


@contextlib.contextmanager
def server_scratch() -> Iterator[Path]:
    """A private folder for one server. Those that killed servers left are cleared first."""
    for lock in Path(tempfile.gettempdir()).glob(f"{_SCRATCH}*/lock"):
        with contextlib.suppress(OSError, Timeout):
            ours = not hasattr(os, "getuid") or lock.parent.lstat().st_uid == os.getuid()
            # Its server makes `jobs` once it holds the lock.
            if ours and not lock.parent.is_symlink() and (lock.parent / "jobs").exists():
                with FileLock(lock, timeout=0):
                    pass
                shutil.rmtree(lock.parent)
    with tempfile.TemporaryDirectory(prefix=_SCRATCH) as scratch, FileLock(Path(scratch, "lock")):
        yield Path(scratch)


@dataclass(frozen=True)
class Shelved:
    """A named study, as the list shows it."""

    id: str  # to use as `case` for a check, a plan or a campaign
    name: str
    changed: datetime.datetime
    fault: str | None  # why it will not open as it was left


class Studies:
    """All studies, each in a folder that is named by its id and never by the user's text."""

    def __init__(self, kept: Path, temporary: Path) -> None:
        self.folder, self._temporary = kept.absolute(), temporary
        self._lock = threading.RLock()

    @contextlib.contextmanager
    def opened(self, name: str, revision: int | None = None) -> Iterator[StoredStudy]:
        """A study, which nobody else can change meanwhile.

        Raises Refusal: 404 if there is none, and 412 unless it is still at `revision`.
        """
        with self._held(name) as folder:
            study = StoredStudy(folder)
            if revision not in (None, study.record.revision):
                raise Refusal(412, STALE)
            yield study

    @contextlib.contextmanager
    def _held(self, name: str) -> Iterator[Path]:
        with self._lock, contextlib.ExitStack() as stack:
            places = [place / name for place in (self.folder, self._temporary) if is_study(name)]
            if not (folder := next(filter(_holds_study, places), None)):
                raise Refusal(404, _GONE)
            try:
                if folder.parent == self.folder:  # another server may share the folder
                    stack.enter_context(FileLock(self.folder / ".lock", timeout=60))
                yield folder
            except OSError as error:
                raise cannot_write(folder, error) from error

    def create(self, first: Version) -> StoredStudy:
        with self._lock:
            self._make_room()
            return StoredStudy.create(self._temporary / _new_id(), first)

    def named(self) -> list[Shelved]:
        """The latest changed first. Damaged ones and those of a later format are listed too."""
        found = []
        for folder in filter(_holds_study, self.folder.glob("study-*")):
            with contextlib.suppress(OSError):  # another server may be deleting it
                found.append(_shelved(folder))
        return sorted(found, key=lambda each: each.changed, reverse=True)

    def name(self, study: StoredStudy, name: str) -> StoredStudy:
        """Name an opened study, which moves it to the user's folder."""
        if study.folder.parent == self.folder:
            _name(study, name)
            return study
        kept = self._copied(study, study.id, name, retitle=False)
        shutil.rmtree(study.folder)
        return kept

    def copy(self, study: StoredStudy, name: str) -> StoredStudy:
        """A named copy of an opened study, with its history, kept plan and signed weeks."""
        return self._copied(study, _new_id(), name, retitle=True)

    def delete(self, name: str) -> None:
        with self._held(name) as folder:
            shutil.rmtree(folder)

    def _copied(self, study: StoredStudy, id: str, name: str, retitle: bool) -> StoredStudy:
        """The folder appears whole and finished, or not at all."""
        if len(list(self.folder.glob("study-*"))) >= MAX_STUDIES:
            raise InputError(f"there are {MAX_STUDIES:,} studies, which is the limit; delete some")
        with writing_to(self.folder):
            self.folder.mkdir(parents=True, exist_ok=True, mode=0o700)
            with tempfile.TemporaryDirectory(prefix=".new-", dir=self.folder) as staging:
                copy = shutil.copytree(study.folder, Path(staging, id), symlinks=True)
                _name(StoredStudy(copy), name, retitle)
                return StoredStudy(copy.rename(self.folder / id))

    def _make_room(self) -> None:
        """Unnamed studies have the bounds of uploads. The least recently changed go first."""
        records = sorted(self._temporary.glob(f"*/{RECORD}"), key=lambda r: -r.stat().st_mtime)
        size = 0
        for count, record in enumerate(records, 1):
            folder = record.parents[1]
            size += sum(file.stat().st_size for file in (folder / HIDDEN).glob("files/*"))
            if count >= MAX_UPLOADS or (size > MAX_STORED_BYTES and count > 1):
                shutil.rmtree(folder, ignore_errors=True)


def _holds_study(folder: Path) -> bool:
    return is_study(folder.name) and any((folder / f).is_file() for f in (RECORD, CASE_FILE))


def _shelved(folder: Path) -> Shelved:
    fault = None
    try:
        if not (record := read_record(folder / RECORD)):
            fault = "Its record is damaged. Opening it rebuilds the study from its case."
    except Refusal as later:
        record, fault = None, later.detail
    dated = folder / RECORD if (folder / RECORD).exists() else folder
    changed = datetime.datetime.fromtimestamp(dated.stat().st_mtime).astimezone()
    return Shelved(folder.name, (record and record.name) or salvaged_name(folder), changed, fault)


def _name(study: StoredStudy, name: str, retitle: bool = False) -> None:
    """The name is its case's title too, unless that has one of its own."""
    now, document = study.current, parsed(study.current.document)
    retitle |= document.get("name", "") in (NEW_STUDY["name"], study.record.name)
    if not (retitle and document) or document.get("name") == name:
        return study.revise(name=name)
    titled = rewritten(now.document, document | {"name": name})
    version = replace(now, label="The change to “Title”", document=titled, notices=[])
    return study.change(version, {}, name)


def _new_id() -> str:
    return f"study-{secrets.token_hex(6)}"
