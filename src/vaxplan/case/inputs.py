"""The files and a notebook's frames that a case names, and the work on them that is shared."""

import hashlib
import json
import os
import re
import tempfile
from collections.abc import Callable, Collection, Hashable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from pathlib import Path, PureWindowsPath
from typing import Any, Literal, TypeVar, cast
from weakref import WeakValueDictionary

import numpy as np

from vaxplan.case.schema.settings import PARAMETERS
from vaxplan.errors import InputError, Problem
from vaxplan.limits import MAX_TABLE_BYTES
from vaxplan.tables.declaration import IN_MEMORY, Declaration, Source
from vaxplan.tables.formats.grid import split_sheet
from vaxplan.tables.names import spellings, suggestion
from vaxplan.tables.questions import Answers
from vaxplan.tables.reader import read_table
from vaxplan.tables.settings import Overrides, parse_overrides
from vaxplan.tables.table import Table

InMemory = dict[str, bytes]  # tables that are in no file, by the names that we gave them


def as_written(value: Any, key: str, in_memory: InMemory) -> Any:
    """A copy of a key's value as plain data. Each table in it moves to `in_memory`, for a name.

    So any key that names a table takes a frame, and the frame is read as its CSV would be.
    """
    if key.endswith(".series") and hasattr(value, "to_frame"):
        levels = [name or "date" for name in value.index.names]
        value = value.to_frame(value.name or "rt").rename_axis(levels)
    if key == "mixing.population" and hasattr(value, "to_frame"):
        value = value.to_frame("population").rename_axis(value.index.name and "age")
    if key.startswith("mixing.matrix") and isinstance(value, np.ndarray) and value.ndim == 2:
        return _kept("".join(",".join(map(str, row)) + "\n" for row in value), key, in_memory)
    shapes = getattr(value, "__geo_interface__", value) if key == "boundaries" else None
    if isinstance(shapes, Mapping):
        return _kept(json.dumps(shapes, default=_scalars), key, in_memory)
    if hasattr(value, "to_csv") and value.ndim == 2:
        if re.fullmatch(r"uncertainty\.\d+", key):
            return as_written({"table": value}, key, in_memory)
        return _kept(_csv(value, key), key, in_memory)
    if isinstance(value, Mapping):
        given = ((str(name), item) for name, item in value.items() if item is not None)
        return {k: as_written(item, f"{key}.{k}".lstrip("."), in_memory) for k, item in given}
    value = _scalars(value) if hasattr(value, "tolist") else value
    if isinstance(value, list | tuple | range):
        return [as_written(item, f"{key}.{index}", in_memory) for index, item in enumerate(value)]
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def _scalars(value: Any) -> Any:
    """Python's own values for those of NumPy or pandas."""
    array = np.asarray(value)
    if array.dtype.kind == "M":
        return np.datetime_as_string(array, unit="D").tolist()
    if array.dtype.kind == "f" and array.itemsize < 8:  # 0.9, as it prints, and not 0.89999998
        return array.astype(str).astype(float).tolist()
    return array.tolist() if hasattr(value, "tolist") else str(value)


def _csv(frame: Any, key: str) -> str:
    if frame.columns.nlevels > 1:
        raise InputError("a frame's columns must have one level of names", key=key)
    # An index is data if it has a name or labels. Bare row numbers are not, nor a column's copy.
    index = frame.index
    kept = [
        level
        for level, name in enumerate(index.names)
        if name not in frame.columns
        and (name is not None or index.get_level_values(level).dtype.kind not in "iu")
    ]
    if kept and len(kept) < index.nlevels:
        frame = frame.droplevel([level for level in range(index.nlevels) if level not in kept])
    return str(frame.to_csv(index=bool(kept), lineterminator="\n"))


def _kept(text: str, key: str, in_memory: InMemory) -> str:
    """The name differs with the content, and ends in the key, which is what messages show."""
    content = text.encode(errors="replace")
    shown = re.sub(r"[^\w.+ -]", "_", key)[:100]
    name = f"{IN_MEMORY}{hashlib.sha256(content).hexdigest()[:16]}/{shown}"
    in_memory[name] = content
    return name


_SAVED_TABLE = r"inputs/[\w-]+\.(?:csv|npz)"
T = TypeVar("T")
Fixed = float | Literal["low", "high"]


class AbsentFile(Problem):
    """The case names a file that it cannot have."""


@dataclass(frozen=True, eq=False)
class Request:
    """A case as it was read, and what to change in it."""

    folder: Path  # where its relative paths start
    file: str | None  # the name of the case file, if there is one
    root: Path | None
    document: dict[str, Any]
    in_memory: InMemory = field(default_factory=dict, repr=False)
    changes: tuple[tuple[str, object], ...] = ()
    fixed: Mapping[str, Fixed] = field(default_factory=dict)  # by column key
    answers: Answers = field(default_factory=dict)  # in place of these keys' declarations

    @property
    def is_saved(self) -> bool:
        """Whether `save_case` wrote the case, which then states every default."""
        saved_households = re.fullmatch(_SAVED_TABLE, str(self.document.get("households")))
        return bool(saved_households) and {"rt_means", "intervention"} <= self.document.keys()

    def saved_with_it(self, table: Declaration) -> bool:
        """Whether `save_case` wrote a table, from what it had already read and settled."""
        return self.is_saved and bool(re.fullmatch(_SAVED_TABLE, table.table))

    def changed(self, overrides: Overrides) -> "Request":
        in_memory = dict(self.in_memory)
        if isinstance(overrides, Mapping):
            overrides = {key: as_written(v, str(key), in_memory) for key, v in overrides.items()}
        changes = (*self.changes, *parse_overrides(overrides))
        return replace(self, in_memory=in_memory, changes=changes)


@dataclass
class _Kept:
    """A box for a value that cannot itself be referred to weakly."""

    value: Any


class Memo:
    """Results by key. Each lasts as long as some case that used it, so sweeps do not leak."""

    def __init__(self, parent: "Memo | None" = None) -> None:
        self._shared: WeakValueDictionary[Hashable, _Kept]
        self._shared = parent._shared if parent else WeakValueDictionary()
        self._own: dict[Hashable, _Kept] = {}

    def get(self, key: Hashable, make: Callable[[], T]) -> T:
        kept = self._own.get(key) or self._shared.get(key) or _Kept(make())
        self._own[key] = self._shared[key] = kept
        return cast("T", kept.value)

    def __reduce__(self) -> tuple[type["Memo"], tuple[()]]:
        return Memo, ()


class Inputs(ExitStack):
    """Finds a case's files, and records the hash of each.

    A table that is held in memory is a file too, until this context ends.
    """

    def __init__(self, request: Request, memo: Memo) -> None:
        super().__init__()
        self.request, self.file, self.root, self.memo = request, request.file, request.root, memo
        self.hashes: dict[str, str] = {}
        self.files: set[Path] = set()
        self.written: set[str] = set()  # the held tables that some key has asked for
        if request.file:
            self._record(request.file, request.folder / request.file)

    def find(self, key: str, name: str) -> Path:
        """The path, with any `#Sheet`, of the file that a key names."""
        name = str(name)
        if (content := self.request.in_memory.get(name)) is not None:
            path = Path(self.enter_context(tempfile.TemporaryDirectory()), Path(name).name)
            path.write_bytes(content)
            self.hashes[path.name] = hashlib.sha256(content).hexdigest()
            self.written.add(name)
            return path
        written = name.replace("\\", "/")  # a case made on Windows works anywhere
        if self.root and (PureWindowsPath(written).anchor or ".." in written.split("/")):
            raise self._fault(key, name, "must be a relative path with no '..'", AbsentFile)
        paths = [self.request.folder / spelt for spelt in spellings(written)]
        present = (p for p in paths if paths[1:] and os.path.lexists(split_sheet(p)[0]))
        self._record(written, path := next(present, paths[0]), key)
        return path

    def source(self, key: str, declared: Declaration) -> Source:
        """The table that a key declares, once its file is found."""
        return Source(self.find(key, declared.table), declared, key)

    def sources(self, key: str, tables: Sequence[Declaration]) -> list[Source]:
        """Those of a key that takes one table or a list."""
        if len(tables) == 1:
            return [self.source(key, tables[0])]
        return [self.source(f"{key}.{at}", declared) for at, declared in enumerate(tables)]

    def table(self, key: str, declared: Declaration, expect: Collection[str] = ()) -> Table:
        """The table that a key declares, read as the kind that the schema gives that key."""
        kind = PARAMETERS[re.sub(r"\.\d+\b", "", key)].table
        return read_table(self.source(key, declared), kind, expect)

    def _record(self, written: str, path: Path, key: str = "case") -> None:
        file, digest = self.memo.get(("file", path), lambda: self._hash(key, written, path))
        self.files.add(file)
        shown = _path_within(self.request.folder, file) or file.name
        while self.hashes.setdefault(shown, digest) != digest:  # the same name in two folders
            shown += "'"

    def _hash(self, key: str, name: str, path: Path) -> tuple[Path, str]:
        try:
            file = split_sheet(path)[0]
            if self.root and not is_confined(self.root, file):
                raise self._fault(key, name, "must be one of the case's own files, and not a link")
            if not file.exists():
                beside = [each.name for each in file.parent.glob("*")]
                start = "the case file" if self.file else "the working folder"
                hint = suggestion(file.name, beside, f"Paths are relative to {start}")
                raise self._fault(key, name, f"does not exist. {hint}", AbsentFile)
            if not file.is_file():
                raise self._fault(key, name, "is a folder or a device, not a file")
            if file.stat().st_size > MAX_TABLE_BYTES:
                raise self._fault(key, name, f"is past the limit of {MAX_TABLE_BYTES / 1e9:g} GB")
            with file.open("rb") as stream:
                return file, hashlib.file_digest(stream, "sha256").hexdigest()
        except (OSError, ValueError) as error:
            reason = getattr(error, "strerror", None) or "not a valid path"
            raise self._fault(key, name, f"cannot be read: {reason}") from None

    def _fault(self, key: str, name: str, reason: str, kind: type[Problem] = Problem) -> InputError:
        return InputError([kind(f"'{name}' {reason}", self.file, key)])


def _path_within(folder: Path, file: Path) -> str | None:
    inside = file.is_relative_to(folder) and ".." not in file.relative_to(folder).parts
    return file.relative_to(folder).as_posix() if inside else None


def is_confined(folder: Path, file: Path) -> bool:
    """Whether a path stays inside the folder, and passes through no link."""
    path = _path_within(folder, file)
    return path is not None and file.resolve() == folder.resolve() / path
