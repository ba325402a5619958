"""Scratch folders beside a target, and what a killed run left in them."""

import contextlib
import os
import re
import secrets
import shutil
import sys
import time
from collections.abc import Iterator
from pathlib import Path

from vaxplan.errors import InputError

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
