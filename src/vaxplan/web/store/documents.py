"""A case's keys as plain data: the text in them, and the files that they name."""

import contextlib
import tomllib
from collections.abc import Callable, Iterator
from pathlib import Path

from vaxplan.case.inputs import is_confined
from vaxplan.errors import InputError
from vaxplan.tables.names import spellings
from vaxplan.tables.rewriting import Document, Steps
from vaxplan.web.store.uploads import safe_path

CASE_FILE = "case.toml"


def parsed(text: str) -> Document:
    """The keys of a case file; none if it is not valid TOML, which loading it will report."""
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError):
        return {}


def texts(node: object, steps: Steps = ()) -> Iterator[tuple[Steps, str]]:
    """Every text in a case's keys, with the way to it."""
    if isinstance(node, str):
        yield steps, node
    elif isinstance(node, dict | list):
        for step, child in node.items() if isinstance(node, dict) else enumerate(node):
            yield from texts(child, (*steps, step))


def file_of(written: str, exists: Callable[[str], bool]) -> str | None:
    """The file that a text names, without any #Sheet. None if there is no such file."""
    cuts = [at for at, mark in enumerate(written) if mark == "#"]
    names = (written, *(written[:at] for at in reversed(cuts)))
    for name in (spelt for each in names for spelt in spellings(each)):
        with contextlib.suppress(InputError):
            path = safe_path(name)
            # The study's own records are in a hidden folder.
            if not path.startswith(".") and path.casefold() != CASE_FILE and exists(path):
                return path
    return None


def named_files(document: Document, exists: Callable[[str], bool]) -> set[str]:
    """Those files that exist and that some key names."""
    return set(filter(None, (file_of(text, exists) for _, text in texts(document))))


def is_own_file(folder: Path, file: Path) -> bool:
    """Whether it is an ordinary file of the folder, and no link."""
    return file.is_file() and is_confined(folder, file)
