"""The files that a case names, and the work on them that its variations share."""

import hashlib
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path, PureWindowsPath
from typing import Any, TypeVar, cast
from weakref import WeakValueDictionary

from vaxplan.errors import InputError, Problem
from vaxplan.limits import MAX_TABLE_BYTES
from vaxplan.tables.names import nearest
from vaxplan.tables.reader import split_sheet

T = TypeVar("T")


@dataclass
class _Kept:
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


class Faults:
    """Problems gathered from several steps, to be reported together."""

    def __init__(self, file: str) -> None:
        self.file = file
        self.problems: list[Problem] = []

    def add(self, message: str, file: str | None = None) -> None:
        self.problems.append(Problem(message, file or self.file))

    @contextmanager
    def gathering(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            self.problems += error.problems

    @contextmanager
    def at(self, key: str, file: str | None = None) -> Iterator[None]:
        """Record a ValueError as this key's problem."""
        try:
            yield
        except ValueError as error:
            self.add(f"{key}: {error}", file)

    def check(self) -> None:
        if self.problems:
            raise InputError(dict.fromkeys(self.problems))


class Inputs:
    """Finds a case's files, and records the hash of each."""

    def __init__(self, case_file: Path, root: Path | None, memo: Memo) -> None:
        self.case_file, self.root, self.memo = case_file, root, memo
        self.hashes: dict[str, str] = {}
        self.files: set[Path] = set()
        self._record(case_file.name, case_file)

    def find(self, key: str, name: str) -> Path:
        """The path, with any `#Sheet`, of the file that a key names."""
        written = name.replace("\\", "/")  # a case made on Windows works anywhere
        if self.root is not None and (
            PureWindowsPath(written).anchor or ".." in written.split("/")
        ):
            raise self._fault(key, name, "must be a relative path with no '..'")
        path = self.case_file.parent / written
        self._record(written, path, key)
        return path

    def _record(self, written: str, path: Path, key: str = "case") -> None:
        file, digest = self.memo.get(("file", path), lambda: self._hash(key, written, path))
        self.files.add(file)
        folder = self.case_file.parent
        inside = file.is_relative_to(folder) and ".." not in file.relative_to(folder).parts
        shown = file.relative_to(folder).as_posix() if inside else file.name
        while self.hashes.setdefault(shown, digest) != digest:  # the same name in two folders
            shown += "'"

    def _hash(self, key: str, name: str, path: Path) -> tuple[Path, str]:
        try:
            file = split_sheet(path)[0]
            if self.root is not None:
                self._check_confined(key, name, file, self.root)
            if not file.is_file():
                raise self._fault(key, name, _absence(file))
            if file.stat().st_size > MAX_TABLE_BYTES:
                raise self._fault(key, name, f"is past the limit of {MAX_TABLE_BYTES / 1e9:g} GB")
            with file.open("rb") as stream:
                return file, hashlib.file_digest(stream, "sha256").hexdigest()
        except (OSError, ValueError) as error:
            reason = getattr(error, "strerror", None) or "not a valid path"
            raise self._fault(key, name, f"cannot be read: {reason}") from None

    def _check_confined(self, key: str, name: str, file: Path, root: Path) -> None:
        inside = file.is_relative_to(root) and ".." not in file.relative_to(root).parts
        if not inside or file.resolve() != root.resolve() / file.relative_to(root):
            raise self._fault(key, name, "must be one of the case's own files, and not a link")

    def _fault(self, key: str, name: str, reason: str) -> InputError:
        return InputError(f"{key}: '{name}' {reason}", self.case_file.name)


def _absence(file: Path) -> str:
    if file.exists():
        return "is a folder or a device, not a file"
    beside = [each.name for each in file.parent.iterdir()] if file.parent.is_dir() else []
    close = nearest(file.name, beside)
    hint = f"Did you mean '{close}'?" if close else "Paths are relative to the case file"
    return f"does not exist. {hint}"
