"""The examples, and a bounded store of uploads. An upload never changes."""

import contextlib
import os
import re
import secrets
import shutil
import stat
import threading
import unicodedata
import zipfile
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path, PurePosixPath, PureWindowsPath
from typing import BinaryIO

from vaxplan import limits
from vaxplan.errors import InputError
from vaxplan.notices import quoted
from vaxplan.tables.formats.grid import ZIP_FAULTS
from vaxplan.tables.settings import EXAMPLES, example_names, read_toml
from vaxplan.web.messages import CaseFiles, Refusal, Role

MAX_UPLOADS = 40
MAX_STORED_BYTES = 2_000_000_000
MAX_FILES = 1_000
_MAX_DEPTH = 20
_UTF8_FLAG = 1 << 11
_BOMB_RATIO = 200  # tables pack to about a tenth
_BOMB_BYTES = 50_000_000
_CLUTTER = re.compile(r"(^|/)(__MACOSX/|\.DS_Store$|Thumbs\.db$|~\$)")


def safe_path(written: str, source: str | None = None) -> str:
    """A path that cannot leave its folder on any system, with `/` between its parts."""
    parts = [part for part in re.split(r"[/\\]", written) if part not in ("", ".")]
    if PureWindowsPath(written).anchor or any(not part.strip(". ") for part in parts):
        raise InputError(f"{quoted(written)} must be a relative path with no '..'", source)
    if (
        not 0 < len(parts) <= _MAX_DEPTH
        or re.search(r"[\x00-\x1f\x7f\ud800-\udfff]", written)
        or any(len(part.encode()) > 200 or PureWindowsPath(part).drive for part in parts)
    ):
        raise InputError(f"{quoted(written)} cannot be a file's name; rename it", source)
    return "/".join(parts)


def unpack(content: BinaryIO, source: str, folder: Path) -> list[str]:
    """Write the archive's files in an empty folder, once all have passed. Gives their paths."""
    try:
        with zipfile.ZipFile(content) as archive:
            members = _checked(archive.infolist(), source)
            for path, member in members.items():
                (folder / path).parent.mkdir(parents=True, exist_ok=True)
                # A member is never read past its stated size, so a false size gains nothing.
                with archive.open(member) as packed, (folder / path).open("xb") as file:
                    shutil.copyfileobj(packed, file)
    except ZIP_FAULTS:
        said = "the zip is damaged, cut short or locked with a password; zip the folder again"
        raise InputError(said, source) from None
    return list(members)


def _name_of(member: zipfile.ZipInfo) -> str:
    """macOS writes names in decomposed UTF-8, and does not set the flag that says so."""
    name = member.filename
    if not member.flag_bits & _UTF8_FLAG:
        with contextlib.suppress(UnicodeError):
            name = name.encode("cp437").decode()
    return unicodedata.normalize("NFC", name)


def _checked(members: list[zipfile.ZipInfo], source: str) -> dict[str, zipfile.ZipInfo]:
    if len(members) > MAX_FILES:
        raise InputError(f"{len(members):,} files are past the limit of {MAX_FILES:,}", source)
    size = sum(member.file_size for member in members)
    past = f"it unpacks to {size:,} bytes, past the limit of"
    if size > limits.MAX_TABLE_BYTES:
        raise InputError(f"{past} {limits.MAX_TABLE_BYTES / 1e9:g} GB", source)
    if size > max(_BOMB_BYTES, _BOMB_RATIO * sum(member.compress_size for member in members)):
        raise InputError(f"{past} {_BOMB_RATIO} times its size", source)
    kept: dict[str, zipfile.ZipInfo] = {}
    for member in members:
        name = _name_of(member)
        if name.strip("./") == "" and ".." not in name:
            continue  # the folder itself
        path = safe_path(name, source)
        if stat.S_IFMT(member.external_attr >> 16) not in (0, stat.S_IFREG, stat.S_IFDIR):
            raise InputError(f"{quoted(name)} is a link; zip the file itself", source)
        if name.endswith(("/", "\\")) or _CLUTTER.search(path):
            continue
        if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise InputError("expected an ordinary zip, packed with Deflate", source)
        if kept.setdefault(path, member) is not member:
            raise InputError(f"it holds {quoted(name)} twice", source)
    if not kept:
        raise InputError("the zip holds no files", source)
    return kept


def pack(folder: Path) -> Path:
    """Replace a folder by a zip of its files."""
    target = folder.with_suffix(".zip")
    with zipfile.ZipFile(target, "w", zipfile.ZIP_DEFLATED) as archive:
        for path in sorted(filter(Path.is_file, folder.rglob("*"))):
            archive.write(path, path.relative_to(folder))
    shutil.rmtree(folder)
    return target


@dataclass(frozen=True)
class Incoming:
    """One file of an upload, before it is stored."""

    role: Role
    name: str
    content: BinaryIO


def too_large() -> Refusal:
    said = f"The upload is past the limit of {limits.MAX_UPLOAD_BYTES / 1e6:g} MB."
    return Refusal(413, f"{said} Zip it, or keep only the rows it needs.")


@cache
def examples() -> dict[str, str]:
    """The title of each bundled example that can be planned, by its name."""
    documents = {name: read_toml(EXAMPLES / name / "case.toml") for name in example_names()}
    return {name: str(case["name"]) for name, case in documents.items() if "households" in case}


def case_files(files: Collection[str]) -> list[str]:
    """Those that may be the case, likeliest first."""
    paths = [PurePosixPath(name) for name in files if name.lower().endswith(".toml")]
    return [str(p) for p in sorted(paths, key=lambda p: (len(p.parts), p.stem != "case", str(p)))]


class Uploads:
    """The stored uploads. The least recently used go first, unless `in_use` names them."""

    def __init__(self, folder: Path, in_use: Callable[[], Collection[str]]) -> None:
        self._folder, self._in_use = folder, in_use
        self._kept: dict[str, tuple[CaseFiles, int]] = {}
        self._lock = threading.Lock()

    def get(self, name: str) -> CaseFiles:
        with self._lock:
            if name in examples():
                # A worker writes each version of a case beside its tables.
                if not (folder := self._folder / "examples" / name).exists():
                    folder.mkdir(parents=True)
                    for file in (EXAMPLES / name).iterdir():
                        shutil.copyfile(file, folder / file.name)
                return CaseFiles(name, folder, {}, "case.toml")
            if name not in self._kept:
                said = f"There is no case {quoted(name)}. Uploads are kept only for a while"
                advice = f"upload the files again, or open an example: {', '.join(examples())}"
                raise Refusal(404, f"{said}, so {advice}.")
            self._kept[name] = self._kept.pop(name)
            return self._kept[name][0]

    def add(self, incoming: Sequence[Incoming], case_file: str | None = None) -> CaseFiles:
        """Store these files. `case_file` chooses among several that may be the case."""
        if sum(_size(each.content) for each in incoming) > limits.MAX_UPLOAD_BYTES:
            raise too_large()
        with self._new_folder() as folder:
            files = _fill(folder, incoming)
            choices = case_files([path for path, role in files.items() if role == "case"])
            if case_file is not None and case_file not in choices:
                raise InputError(f"case_file: {quoted(case_file)} is not among the files")
            return self._keep(folder, files, case_file or next(iter(choices), None))

    def gather(self, files: Mapping[str, Path]) -> CaseFiles:
        """Store a copy of these files under these paths."""
        with self._new_folder() as folder:
            for path, file in files.items():
                (folder / path).parent.mkdir(parents=True, exist_ok=True)
                shutil.copyfile(file, folder / path)
            return self._keep(folder, dict.fromkeys(files, "case"), None)

    @contextlib.contextmanager
    def _new_folder(self) -> Iterator[Path]:
        """An empty one inside a folder that is named by a new id. Both go again on any failure."""
        folder = self._folder / secrets.token_hex(12) / "upload"
        folder.mkdir(parents=True)
        try:
            yield folder
        except BaseException:
            shutil.rmtree(folder.parent, ignore_errors=True)
            raise

    def _keep(self, folder: Path, files: dict[str, Role], case_file: str | None) -> CaseFiles:
        source = CaseFiles(folder.parent.name, folder, files, case_file)
        size = sum((folder / path).stat().st_size for path in files)
        with self._lock:
            needed = self._in_use()
            spare = (name for name in list(self._kept) if name not in needed)
            while self._kept and (
                len(self._kept) >= MAX_UPLOADS
                or size + sum(held for _, held in self._kept.values()) > MAX_STORED_BYTES
            ):
                if (oldest := next(spare, None)) is None:
                    raise Refusal(429, "vaxplan is busy with other cases. Try again in a moment.")
                shutil.rmtree(self._kept.pop(oldest)[0].folder.parent, ignore_errors=True)
            self._kept[source.id] = source, size
        return source


def _size(content: BinaryIO) -> int:
    size = content.seek(0, os.SEEK_END)
    content.seek(0)
    return size


def _fill(folder: Path, incoming: Sequence[Incoming]) -> dict[str, Role]:
    if not 0 < len(incoming) <= MAX_FILES:
        raise InputError(f"expected 1 to {MAX_FILES:,} files, the limit; not {len(incoming):,}")
    first = incoming[0]
    if first.role == "case" and first.name.lower().endswith(".zip") and len(incoming) == 1:
        return dict.fromkeys(unpack(first.content, first.name, folder), "case")
    files: dict[str, Role] = {}
    try:
        for each in incoming:
            path = _place(each, files)
            (folder / path).parent.mkdir(parents=True, exist_ok=True)
            with (folder / path).open("xb") as file:
                shutil.copyfileobj(each.content, file)
            files[path] = each.role
    except OSError as error:
        raise InputError(f"the files cannot be stored: {error.strerror}") from None
    return files


def _place(incoming: Incoming, placed: dict[str, Role]) -> str:
    """A case's file keeps its path, and any other table gets a name of its own."""
    path = safe_path(incoming.name)
    if incoming.role == "case":
        if path in placed:
            raise InputError(f"two of the files are named {quoted(path)}")
        return path
    path = PurePosixPath(path).name
    while path in placed:  # a problem finds its file by name
        path = f"{incoming.role}-{path}"
    return path
