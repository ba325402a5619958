"""A study's files as a worker gets them: in a folder that no later change can touch."""

import contextlib
from collections import deque
from collections.abc import Mapping
from pathlib import Path, PurePosixPath

from vaxplan.tables.formats.grid import read_text
from vaxplan.tables.rewriting import Document, rewritten
from vaxplan.tables.settings import read_toml
from vaxplan.web.messages import CaseFiles, CaseRequest, Refusal
from vaxplan.web.store import signed
from vaxplan.web.store.documents import CASE_FILE, file_of, named_files, parsed, texts
from vaxplan.web.store.history import StoredStudy, Version, file_digest
from vaxplan.web.store.uploads import Uploads

_REMEMBERED = 200


class Snapshots:
    """Copies of studies' files. Each is used while it will do, as workers remember it by its id."""

    def __init__(self, uploads: Uploads) -> None:
        self._uploads = uploads
        # Each one's id, its study with the signed weeks, and the hashes of its files.
        self._made: deque[tuple[str, object, dict[str, str]]] = deque(maxlen=_REMEMBERED)

    def request(
        self, study: StoredStudy, new: Mapping[str, Path] = {}, alone: bool = False
    ) -> CaseRequest:
        """The study as it stands, with any `new` files over its own, or with those `alone`."""
        owner, now = (study.id, signed.stamp(study.folder)), study.current
        if new or not (source := self._reusable(owner, now)):
            own = {} if new and alone else {p: study.content(each) for p, each in now.files.items()}
            source = self._uploads.gather({**own, **new, **signed.needed(study.folder)})
            digests = {path: file_digest(source.folder / path) for path in source.files}
            self._made.append((source.id, owner, digests))
        return CaseRequest(source, {}, document=now.document, format=now.format)

    def _reusable(self, owner: object, version: Version) -> CaseFiles | None:
        """A copy that has the version's files, and no other that it names."""
        wanted, document = version.files, parsed(version.document)
        for name, whose, files in reversed(self._made):
            holds = whose == owner and wanted.items() <= files.items()
            if holds and named_files(document, files.__contains__) == wanted.keys():
                with contextlib.suppress(Refusal):  # the store has dropped it since
                    return self._uploads.get(name)
        return None


def case_in(upload: CaseFiles) -> tuple[str, dict[str, Path]]:
    """The text of an upload's or an example's case file, and the files at or below it."""
    file = upload.folder / (upload.case_file or CASE_FILE)
    beside = [path for path in file.parent.rglob("[!.]*") if path.is_file() and path != file]
    document = read_toml(file)  # which forgives more than `parsed` does
    text = read_text(file)
    text = text if parsed(text) else rewritten(text, document)
    return text, {path.relative_to(file.parent).as_posix(): path for path in beside}


def placed(upload: CaseFiles, slot: str, study: StoredStudy) -> dict[str, Path]:
    """The path in a study for each uploaded file: over the one that it corrects, or else free."""
    document, held = parsed(study.current.document), study.current.files
    paths: dict[str, Path] = {}
    for given in upload.files:
        name = PurePosixPath(given).name.lstrip(".") or "table"
        path = _corrected(name, slot, document)
        if path is None or path in paths:
            taken = {each.casefold() for each in (CASE_FILE, *held, *paths)}
            stem, dot, ending = name.partition(".")
            names = (f"{stem} ({count}){dot}{ending}" for count in range(2, len(taken) + 3))
            path = next(each for each in (name, *names) if each.casefold() not in taken)
        paths[path] = upload.folder / given
    return paths


def _corrected(name: str, slot: str, document: Document) -> str | None:
    """The case's path for a file of this name, unless a table of another kind uses it."""
    uses = [
        (path, steps)
        for steps, text in texts(document)
        if (path := file_of(text, lambda each: PurePosixPath(each).name == name))
    ]
    one_file = len({path for path, _ in uses}) == 1
    same_kind = slot == "case" or all(slot in steps for _, steps in uses)
    return uses[0][0] if one_file and same_kind else None
