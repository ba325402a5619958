"""Writing a case file anew, with its comments still beside what they were about."""

import re
import tomllib
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import tomli_w
import tomlkit
from tomlkit.container import Container
from tomlkit.exceptions import TOMLKitError
from tomlkit.items import AoT, Comment, Item, Table

from vaxplan.errors import InputError
from vaxplan.tables.declaration import READING_KEYS, Declaration
from vaxplan.tables.formats.grid import read_text
from vaxplan.tables.formats.writing import write_file
from vaxplan.tables.questions import Proposal
from vaxplan.tables.settings import EXAMPLES, apply_override, read_toml, split_key, value_at

Document = dict[str, Any]
Steps = tuple[str | int, ...]  # the way from a document to one of its values

_WAS = "# Before an edit by vaxplan: "
_GONE = "# No longer in use, since an edit by vaxplan:"
_COMMENT_LINE = re.compile(r"(?m)^[ \t]*(#[^\x00-\x08\x0a-\x1f\x7f]*)")


@dataclass
class _Entry:
    """A key or a section's heading, as the old file has it."""

    line: str  # with any comment beside it
    value: object
    above: list[str]  # comments and empty lines
    beside: str
    is_section: bool

    @property
    def annotated(self) -> bool:
        return bool(any(self.above) or self.beside or ("\n" in self.line and "#" in self.line))


def rewritten(text: str, document: Document) -> str:
    """The text of `document`, with every comment of the case file `text` that it replaces.

    Under a comment, a value that changes is kept as a comment too, since a source may be its and
    not the new one's. The comments of keys that are gone move to the end.
    """
    try:
        new = _Rewriter(text).write(document)
        if tomllib.loads(new) == document:
            return new
    except (TOMLKitError, ValueError, RecursionError):
        pass
    # A file that only our own reader forgives: its lines of comment go first.
    return "".join(f"{line}\n" for line in _COMMENT_LINE.findall(text)) + tomli_w.dumps(document)


class _Rewriter:
    """Writes a case's new keys with the comments that its old text had beside them."""

    def __init__(self, text: str) -> None:
        self._old = tomllib.loads(text)
        self._entries: dict[Steps, _Entry] = {}
        self._closing: dict[Steps, list[str]] = {}  # the comments that end each section
        self._waiting: list[str] = []
        self._section: Steps = ()
        self._blocks = Counter[Steps]()
        self._read(tomlkit.parse(text.replace("\r\n", "\n")), ())

    def write(self, document: Document) -> str:
        lines = [*self._lines(document, self._old, (), ()), *self._waiting]
        gone = [
            line
            for entry in self._entries.values()
            if entry.annotated
            for line in (*filter(None, entry.above), *_commented(entry.line, "# "))
        ]
        gone += [line for closing in self._closing.values() for line in closing if line]
        lines += ["", _GONE, *gone] if gone else []
        return "\n".join(lines).strip() + "\n"

    def _read(self, container: Container, steps: Steps) -> None:
        for key, item in container.body:
            if key is None:
                empty = [""] * item.as_string().count("\n")
                self._waiting += [item.trivia.comment] if isinstance(item, Comment) else empty
            elif isinstance(item, AoT):
                for table in item.body:
                    self._blocks[(at := (*steps, key.key))] += 1
                    self._read_section(table, (*at, self._blocks[at] - 1), f"[[{key.key}]]")
            elif isinstance(item, Table):
                self._read_section(item, (*steps, key.key), f"[{key.key}]")
            else:
                line = f"{_key(key.key)} = {item.as_string()}"
                self._note((*steps, key.key), line, item)

    def _read_section(self, table: Table, steps: Steps, heading: str) -> None:
        if not table.is_super_table():
            self._waiting += [""] * table.trivia.indent.count("\n")
            # Comments that an empty line parts from a heading end the section before it.
            cut = max((at for at, line in enumerate(self._waiting) if not line), default=0)
            self._closing.setdefault(self._section, []).extend(self._waiting[:cut])
            self._waiting, self._section = self._waiting[cut + ("" in self._waiting) :], steps
            self._note(steps, heading, table)
        self._read(table.value, steps)

    def _note(self, steps: Steps, line: str, item: Item) -> None:
        beside = item.trivia.comment and item.trivia.comment_ws + item.trivia.comment
        entry = _Entry(line + beside, item.unwrap(), self._waiting, beside, isinstance(item, Table))
        self._entries[steps], self._waiting = entry, []

    def _lines(self, new: Document, old: Any, at: Steps, names: Steps) -> Iterator[str]:
        """A section's keys, and then the sections in it. `at` is its place in the old file."""
        sections = [key for key, value in new.items() if self._is_section(value, old, at, key)]
        for key in (key for key in new if key not in sections):
            yield from self._key_lines(key, new[key], (*at, key))
        yield from self._closing.pop(at, ())
        for key in sections:
            value, was = new[key], old.get(key)
            name = ".".join(_key(str(each)) for each in (*names, key))
            if isinstance(value, dict):
                parts = [(f"[{name}]", value, was if isinstance(was, dict) else {}, (*at, key))]
            else:
                pairs = zip(value, _matched(value, was if _are_blocks(was) else []), strict=True)
                parts = [
                    (f"[[{name}]]", block, was[n] if n >= 0 else {}, (*at, key, n))
                    for block, n in pairs
                ]
            for heading, part, earlier, steps in parts:
                entry = self._entries.pop(steps, None)
                yield from ["", *entry.above, heading + entry.beside] if entry else ["", heading]
                yield from self._lines(part, earlier, steps, (*names, key))

    def _is_section(self, value: object, old: Document, at: Steps, key: str) -> bool:
        """As the old file has it. A new table is a section at the top, and inline below."""
        if not (isinstance(value, dict) or _are_blocks(value)):
            return False
        if entry := self._entries.get((*at, key)):
            return entry.is_section
        return key in old or not at or key == "groups"

    def _key_lines(self, key: str, value: object, steps: Steps) -> Iterator[str]:
        line, entry = f"{_key(key)} = {_inline(value)}", self._entries.get(steps)
        if entry and not entry.is_section:
            del self._entries[steps]
            yield from entry.above
            marked = any(each.startswith(_WAS) for each in entry.above)
            if repr(entry.value) == repr(value):
                line = entry.line
            elif entry.annotated and (entry.beside or not marked):
                yield from _commented(entry.line, _WAS)
        yield line


def _inline(value: object) -> str:
    """A value on one line, as people write it."""
    if isinstance(value, dict):
        return f"{{ {', '.join(f'{_key(k)} = {_inline(v)}' for k, v in value.items())} }}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_inline, value))}]"
    return tomlkit.item(value).as_string()


def _key(key: str) -> str:
    return tomlkit.key(key).as_string()


def _commented(line: str, opening: str) -> list[str]:
    first, *others = line.split("\n")
    return [opening + first, *(f"# {each}" for each in others)]


def _are_blocks(value: object) -> bool:
    return isinstance(value, list) and bool(value) and all(isinstance(v, dict) for v in value)


def _matched(new: list[Document], old: list[Document]) -> list[int]:
    """For each block, the old one that is most like it; or -1 if none shares a key with it."""
    likeness = [
        (-sum(1 + (was[key] == block[key]) * 2 for key in block.keys() & was.keys()), at, n)
        for at, block in enumerate(new)
        for n, was in enumerate(old)
    ]
    found = [-1] * len(new)
    for score, at, n in sorted(likeness):
        if score and found[at] < 0 and n not in found:
            found[at] = n
    return found


def declare(document: dict[str, Any], key: str, declared: Declaration) -> None:
    """Put a declaration in place of the one that a key has."""
    parts = split_key(key, document)
    if parts[0] == "uncertainty" and parts[2:] == ["table"]:  # its keys may stand beside it
        for name in READING_KEYS:
            apply_override(document, [*parts[:2], name], None)
    apply_override(document, parts, declared.model_dump())


def accept(file: Path, proposals: list[Proposal]) -> None:
    """Write each proposed declaration into a case file, keeping its comments.

    Raises InputError, and writes nothing, if a table is not the one that the file names.
    """
    if file.is_relative_to(EXAMPLES):
        raise InputError("a bundled example is left as it is; copy it with vaxplan new --from")
    text, document = read_text(file), read_toml(file)
    for each in proposals:
        assert each.declaration is not None
        stated = value_at(document, split_key(each.source.key, document))
        if repr(each.declaration.table) not in repr(stated):
            fault = f"the case file does not name {each.declaration.table}, so nothing was written"
            raise InputError(fault, file.name, each.source.key)
        declare(document, each.source.key, each.declaration)
    write_file(file, rewritten(text, document))
