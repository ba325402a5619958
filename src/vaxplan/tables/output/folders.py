"""Result folders, which appear whole and replace nothing but an earlier result."""

import contextlib
import itertools
import json
import os
import re
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path

from vaxplan.errors import InputError
from vaxplan.tables.names import listed
from vaxplan.tables.output.scratch import EARLIER, claim_scratch, recover, sync_folder, writing_to

MANIFEST = ".vaxplan-result.json"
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
