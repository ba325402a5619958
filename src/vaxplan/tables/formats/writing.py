"""Writing files and result folders, whole or not at all."""

import contextlib
import itertools
import json
import os
import re
import secrets
import shutil
import sys
import time
from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby, islice
from pathlib import Path
from typing import TYPE_CHECKING, Any

from vaxplan.errors import InputError
from vaxplan.tables.names import listed

if TYPE_CHECKING:
    import pandas as pd

EARLIER = "earlier"  # where a result waits, in a scratch folder, while it is being replaced
SCRATCH_NAME = re.compile(r"\.(.*)\.vaxplan-[0-9a-f]{12}", re.DOTALL)
_LOCK = "lock"
_NAME_LENGTH = 50  # keeps a scratch name within the file system's limit
_SECONDS_TO_LOCK = 60
_WINDOWS_IN_USE = (5, 32, 33)  # access denied, and sharing and lock violations


def cannot_write(path: Path, error: OSError) -> InputError:
    reason = error.strerror or error
    if getattr(error, "winerror", None) in _WINDOWS_IN_USE:
        reason = f"{str(reason).rstrip('.')}; if Excel or another program has it open, close it"
    return InputError(f"cannot write {path}: {reason}. Anything that was there is unchanged")


@contextlib.contextmanager
def writing_to(target: Path) -> Iterator[None]:
    """Report a failed write under the target's name, even if it was a scratch file that failed."""
    try:
        yield
    except OSError as error:
        raise cannot_write(target, error) from error
    except InputError as error:
        if isinstance(error.__cause__, OSError):
            raise cannot_write(target, error.__cause__) from error.__cause__
        raise


@contextlib.contextmanager
def claim_scratch(target: Path) -> Iterator[Path]:
    """A private folder on the target's file system, locked so that no other run clears it."""
    recover(target)
    scratch = target.with_name(f".{target.name[:_NAME_LENGTH]}.vaxplan-{secrets.token_hex(6)}")
    scratch.mkdir()
    try:
        with (scratch / f"{_LOCK}.new").open("wb") as lock:
            _try_lock(lock.fileno())
            if sys.platform != "win32":
                (scratch / f"{_LOCK}.new").rename(scratch / _LOCK)
            yield scratch
    finally:
        _clear(scratch, target)


def recover(target: Path) -> None:
    """Clear what killed runs left beside a target, putting back a result that was moved aside."""
    try:
        siblings = list(target.parent.glob(".*.vaxplan-*"))
    except OSError:
        return
    for scratch in siblings:
        found = SCRATCH_NAME.fullmatch(scratch.name)
        if found and found[1] == target.name[:_NAME_LENGTH] and _abandoned(scratch):
            _clear(scratch, target)


def _clear(scratch: Path, target: Path) -> None:
    aside = scratch / EARLIER
    with contextlib.suppress(OSError):
        for earlier in aside.iterdir() if aside.exists() else ():
            # If this fails, the only copy stays in the scratch folder.
            if not target.with_name(earlier.name).exists():
                earlier.rename(target.with_name(earlier.name))
        shutil.rmtree(scratch)


def _abandoned(scratch: Path) -> bool:
    try:
        if (scratch / _LOCK).exists():
            with (scratch / _LOCK).open("r+b") as lock:
                return _try_lock(lock.fileno())
        if time.time() - scratch.stat().st_mtime < _SECONDS_TO_LOCK:
            return False
        (scratch / f"{_LOCK}.new").unlink(missing_ok=True)  # Windows refuses while it is open
    except OSError:
        return False
    return True


def _try_lock(descriptor: int) -> bool:
    if sys.platform == "win32":
        return False
    import fcntl

    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError:
        return False
    return True


def sync_folder(folder: Path) -> None:
    """Make renames last through a power cut, where the system can."""
    with contextlib.suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


MANIFEST = ".vaxplan-result.json"
SIGNED_FILE = "signed.json"  # a result that has one is never replaced
_DESKTOP_LITTER = {".DS_Store", "Thumbs.db", "desktop.ini"}
_OPEN_MARK = re.compile(r"~\$(.+)|\.~lock\.(.+)#")  # by Excel or LibreOffice, beside an open file


class _InUseError(InputError):
    """A file of the earlier result is open in a spreadsheet program."""


def check_not_an_input(target: Path, inputs: Iterable[Path]) -> None:
    """Refuse to write a file or a folder that is, or holds, one of the run's own inputs."""
    place = Path(target).resolve()
    if held := sorted(file.name for file in inputs if file.resolve().is_relative_to(place)):
        what = f"holds {listed(held)}, which this run reads" if place.is_dir() else "is an input"
        raise InputError(f"{target} {what}, so it is left alone; name another place to write to")


def check_result_folder(target: Path, inputs: Iterable[Path] = ()) -> None:
    """Refuse a target unless it is new, empty, or an earlier result just as it was written."""
    check_not_an_input(target, inputs)
    with writing_to(target):
        folder = Path(target).resolve()
        recover(folder)
        if not folder.exists():
            parent = next(parent for parent in folder.parents if parent.exists())
            if not parent.is_dir():
                raise InputError(f"cannot make {target}, because {parent} is a file")
            if not os.access(parent, os.W_OK):
                raise InputError(f"cannot make {target}: no permission to write in {parent}")
            return
        if not folder.is_dir():
            raise InputError(f"{target} is a file; expected a folder for the result")
        _check_contents(folder, target)
        if Path.cwd().is_relative_to(folder) or os.path.ismount(folder):
            raise InputError(
                f"{target} is the current folder or a mount point, so it cannot be replaced "
                f"whole; name a folder inside it, such as {Path(target) / 'result'}"
            )


@contextlib.contextmanager
def result_folder(target: Path, inputs: Iterable[Path] = ()) -> Iterator[Path]:
    """Yield an empty folder that takes the target's place if the block ends with no error.

    If a file of the earlier result has been opened meanwhile, the new one is kept beside it, and
    the `InputError` says where.
    """
    with contextlib.suppress(_InUseError):
        check_result_folder(target, inputs)
    folder = Path(target).resolve()
    with writing_to(target):
        folder.parent.mkdir(parents=True, exist_ok=True)
        with claim_scratch(folder) as scratch:
            staged = scratch / "new"
            staged.mkdir()
            yield staged
            _seal(staged)
            try:
                check_result_folder(target)  # files may have been added during a long run
            except _InUseError as error:
                beside = (folder.with_name(f"{folder.name}-{n}") for n in itertools.count(2))
                kept = staged.rename(next(path for path in beside if not os.path.lexists(path)))
                raise InputError(f"{error}. This run's result is in {kept}") from None
            _replace(folder, staged, scratch)
            sync_folder(folder.parent)


@contextlib.contextmanager
def signed_folder(target: Path) -> Iterator[Path]:
    """As `result_folder`, but whatever is in the target's place moves to `NAME-replaced-N`."""
    with writing_to(target):
        target.parent.mkdir(parents=True, exist_ok=True)
        with claim_scratch(target) as scratch:
            (staged := scratch / "new").mkdir()
            yield staged
            _seal(staged)
            if target.exists():  # a copy, so that no kill leaves the week without one
                beside = (Path(f"{target}-replaced-{n}") for n in itertools.count(1))
                copy = Path(shutil.copytree(target, scratch / "copy"))
                copy.rename(next(path for path in beside if not os.path.lexists(path)))
            _replace(target, staged, scratch)
            sync_folder(target.parent)


def _entries(folder: Path) -> dict[str, Path]:
    return {
        path.relative_to(folder).as_posix(): path
        for path in sorted(folder.rglob("*"))
        if path.name not in _DESKTOP_LITTER and path != folder / MANIFEST
    }


def _fingerprint(path: Path) -> str:
    import hashlib

    if not path.is_file():
        return "folder"
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _check_contents(folder: Path, target: Path) -> None:
    if (folder / SIGNED_FILE).exists():
        raise InputError(f"{target} is a signed week, so it is left alone; name another folder")
    if all(path.name in _DESKTOP_LITTER for path in folder.iterdir()):
        return
    try:
        written = dict(json.loads((folder / MANIFEST).read_bytes())["files"])
    except (FileNotFoundError, IsADirectoryError, ValueError, KeyError, TypeError):
        raise InputError(
            f"{target} is not empty and is not a vaxplan result, so it is left alone; "
            "name a new or empty folder"
        ) from None
    entries = _entries(folder)
    for name, path in entries.items():
        if name not in written and (mark := _OPEN_MARK.fullmatch(path.name)):
            raise _InUseError(
                f"{Path(target, name).with_name(mark[1] or mark[2])} is open in Excel or another "
                f"program; close it and run again. If it is closed already, delete {listed([name])}"
            )
    if added := [name for name in entries if name not in written]:
        raise InputError(
            f"{target} holds {listed(added)}, which vaxplan did not write and would be lost; "
            "move them, or name another folder"
        )
    if edited := [name for name, path in entries.items() if _fingerprint(path) != written[name]]:
        raise InputError(
            f"{target} holds changes to {listed(edited)}, which would be lost; "
            "move or delete the changed files, or name another folder"
        )


def _seal(staged: Path) -> None:
    entries = _entries(staged)
    manifest = {"format": 1, "files": {name: _fingerprint(path) for name, path in entries.items()}}
    (staged / MANIFEST).write_text(json.dumps(manifest, indent=1))
    for path in [*entries.values(), staged / MANIFEST, staged]:
        if path.is_dir():
            sync_folder(path)
        else:
            with path.open("r+b") as file:  # a full disk may show itself only now
                os.fsync(file.fileno())


def _replace(folder: Path, staged: Path, scratch: Path) -> None:
    if folder.exists():
        staged.chmod(folder.stat().st_mode)
        if _exchange(staged, folder):
            return
        # After a failure or a kill between the two renames, `recover` puts this back.
        (scratch / EARLIER).mkdir()
        folder.rename(scratch / EARLIER / folder.name)
    staged.rename(folder)


def _exchange(first: Path, second: Path) -> bool:
    """Swap two folders in one step, if the system and the file system can."""
    if sys.platform not in ("linux", "darwin"):
        return False
    import ctypes

    libc, swap, from_here = ctypes.CDLL(None), 2, -100
    if hasattr(libc, "renameat2"):
        return not libc.renameat2(from_here, bytes(first), from_here, bytes(second), swap)
    return hasattr(libc, "renamex_np") and not libc.renamex_np(bytes(first), bytes(second), swap)


_Spelt = tuple[Any, list[str]]  # for each row a code, and for each code its text
_ROWS_AT_ONCE = 100_000
_FEW_VALUES, _MOST_JOINED = 16, 14  # so that a row's codes fit in one integer
_FORMULA = re.compile(r"\s*'*[-=+@]")
_NEEDS_QUOTES = re.compile(r'[",;\t|\r\n]')


def write_file(path: Path, content: bytes | str) -> None:
    """Write a file whole or not at all. Text is UTF-8."""
    _write_blocks(Path(path), [content])


def write_csv(path: Path, rows: "pd.DataFrame | Iterator[pd.DataFrame]") -> None:
    """Write numbers at full precision, and text so that no spreadsheet runs it as a formula.

    A long table may come in parts that have the same columns.
    """
    _write_blocks(Path(path), _csv_blocks(rows if isinstance(rows, Iterator) else [rows]))


def csv_text(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """A small table, as `write_csv` would write it."""
    return "".join(",".join(map(_cell, row)) + "\n" for row in (header, *rows))


def _csv_blocks(frames: "Iterable[pd.DataFrame]") -> Iterator[str]:
    import numpy as np

    for n, frame in enumerate(frames):
        if not n:
            yield ",".join(_cell(str(name)) for name in frame.columns) + "\n"
        for start in range(0, len(frame), _ROWS_AT_ONCE):
            block = frame.iloc[start : start + _ROWS_AT_ONCE]
            parts = list(_side_by_side([_spelt(column) for _, column in block.items()]))
            cells = np.empty((len(block), len(parts)), object)
            for at, (codes, texts) in enumerate(parts):
                cells[:, at] = (np.array(texts, object) + ("," if parts[at + 1 :] else "\n"))[codes]
            yield "".join(cells.ravel().tolist())


def _spelt(column: "pd.Series[Any]") -> _Spelt:
    """Results repeat their values a great deal, so each is spelt once."""
    codes, distinct = column.factorize()
    if column.dtype.kind == "M" and (column.dropna().dt.normalize() == column.dropna()).all():
        texts = [str(moment.date()) for moment in distinct]
    else:
        texts = list(map(repr if column.dtype.kind in "fiu" else _cell, distinct.tolist()))
    return codes + 1, ["", *texts]  # a missing value had the code -1


def _side_by_side(columns: list[_Spelt]) -> Iterator[_Spelt]:
    """Neighbours with few values are spelt as one: a nation's policy has millions of rows."""
    import numpy as np
    import pandas as pd

    for few, run in groupby(columns, lambda column: len(column[1]) <= _FEW_VALUES):
        if not few:
            yield from run
            continue
        while some := list(islice(run, _MOST_JOINED)):
            sizes = [len(texts) for _, texts in some]
            keys = np.ravel_multi_index([codes for codes, _ in some], sizes)
            codes, distinct = pd.factorize(keys)
            each = zip(some, np.unravel_index(distinct, sizes), strict=True)
            parts = [np.array(texts, object)[at].tolist() for (_, texts), at in each]
            yield codes, list(map(",".join, zip(*parts, strict=True)))


def _cell(value: object) -> str:
    if not isinstance(value, str):
        if isinstance(value, int | float):
            return str(value)
        value = str(value)
    if _FORMULA.match(value):
        value = "'" + value.lstrip()
    return '"' + value.replace('"', '""') + '"' if _NEEDS_QUOTES.search(value) else value


def _write_blocks(path: Path, blocks: Iterable[bytes | str]) -> None:
    with writing_to(path):
        target = path.resolve()
        if target.is_dir():
            raise InputError(f"{path} is a folder; expected the name of a file to write")
        if target.exists() and not target.is_file():
            raise InputError(f"{path} is not an ordinary file, so it is left alone")
        target.parent.mkdir(parents=True, exist_ok=True)
        with claim_scratch(target) as scratch:
            with (scratch / "file").open("wb") as file:
                for block in blocks:
                    file.write(block.encode(errors="replace") if isinstance(block, str) else block)
                file.flush()
                os.fsync(file.fileno())
            if target.exists():
                (scratch / "file").chmod(target.stat().st_mode)
            (scratch / "file").replace(target)
        sync_folder(target.parent)
