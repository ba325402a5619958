"""A result as a document: its sentences, tables and charts, in the order in which they are read.

Each kind of result builds one `Document`. The report, the workbook, the folder, the terminal and
the page all render it, and none of them knows what kind of result it holds.
"""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from enum import Flag, auto
from functools import cached_property, partial
from pathlib import Path
from typing import Any, ClassVar, Literal, NamedTuple

from vaxplan.allocate.results.columns import Kind, Sheet, SheetColumn, TextTable, as_text
from vaxplan.case.case import Case
from vaxplan.notices import listing
from vaxplan.phrases import legible

Spec = dict[str, Any]
"""A chart, or a piece of one, in Vega-Lite."""


class Figure(NamedTuple):
    """A chart, with the words that go under it."""

    chart: Spec
    caption: str


class On(Flag):
    """The fronts that show a block."""

    NONE = 0  # a chart that is only saved as a file, as every chart is
    REPORT = auto()
    PAGE = auto()
    TERMINAL = auto()
    WORKBOOK = auto()
    HTML = REPORT | PAGE
    WRITTEN = HTML | WORKBOOK
    ALL = WRITTEN | TERMINAL


@dataclass(frozen=True, eq=False)
class Block:
    """A part of a document. One that is false has nothing to say, and no front shows it.

    Attributes:
        id: Its anchor in HTML. A chart's is also the name of its file.
        name: Its row in the workbook's summary or, for a table, its sheet. The workbook shows only
            what has a name.
        on: The fronts that show it, among those that show its section.
        style: Its classes in HTML.
    """

    _: KW_ONLY
    id: str = ""
    name: str = ""
    on: On = On.ALL
    style: str = ""
    fronts: ClassVar[On] = On.ALL  # those that can show this kind of block


@dataclass(frozen=True, eq=False)
class Answer(Block):
    """What a document opens with: the answer in a sentence, and what must be said beside it."""

    text: str
    detail: str = ""
    verdict: str = ""  # in a few words
    good: bool | None = None  # whether the verdict is good news with no catch


@dataclass(frozen=True, eq=False)
class Text(Block):
    """A paragraph. Its `lead` stands before it, in bold."""

    text: str
    lead: str = ""

    def __bool__(self) -> bool:
        return bool(self.text)


@dataclass(frozen=True, eq=False)
class Bullets(Block):
    """A list of sentences, each of which may be a pair of a lead and a sentence."""

    items: Sequence[str | tuple[str, str]]

    def __bool__(self) -> bool:
        return bool(self.items)

    @property
    def pairs(self) -> list[tuple[str, str]]:
        return [("", item) if isinstance(item, str) else item for item in self.items]


@dataclass(frozen=True, eq=False)
class KeyFigures(Block):
    """A few figures in large type, as pairs of a value and its label."""

    items: Sequence[tuple[str, str]]

    def __bool__(self) -> bool:
        return bool(self.items)


@dataclass(frozen=True, eq=False)
class Value(Block):
    """A number that the workbook's summary holds as a number."""

    kind: Kind
    value: float | None

    def __bool__(self) -> bool:
        return self.value is not None


@dataclass(frozen=True, eq=False)
class Table(Block):
    """A table. Only one that is given as columns can be a sheet of the workbook."""

    content: Sheet | TextTable
    label: str = ""  # what a screen reader calls it

    def __bool__(self) -> bool:
        return bool(self.content.rows if isinstance(self.content, TextTable) else self.content)

    def spelt(self, narrow: bool = False) -> TextTable:
        """Its cells as text. `narrow` is for the terminal."""
        content = self.content
        return content if isinstance(content, TextTable) else as_text(content, narrow)


@dataclass(frozen=True, eq=False)
class Chart(Block):
    """A chart that is built only when a front draws it. `draw` gives None with nothing to show."""

    draw: Callable[[], Figure | None]
    title: str = ""  # a heading, which goes with it if it is left out
    fronts: ClassVar[On] = On.HTML


@dataclass(frozen=True, eq=False)
class Warnings(Block):
    """The place for the document's warnings, to which a front adds what it had to leave out."""

    fronts: ClassVar[On] = ~On.TERMINAL  # which has them on standard error


@dataclass(frozen=True, eq=False)
class Signature(Block):
    """The lines to sign on, under a pointer to any warnings."""


@dataclass(frozen=True, eq=False)
class Section(Block):
    """Blocks under a heading. A generator of them runs only when a front shows the section.

    Attributes:
        folded: Whether only its heading shows, until that is clicked. A report folds only a
            section within another.
        waits: What the page shows in its place, until the analysis that it needs is done.
    """

    title: str
    content: Iterable[Block]
    folded: bool = False
    waits: str = ""

    @cached_property
    def blocks(self) -> tuple[Block, ...]:
        return tuple(self.content)


Picture = Literal["svg", "png"]


@dataclass(frozen=True, eq=False)
class Document:
    """All that is shown or saved of one result.

    Attributes:
        name: What its workbook and its archive are called.
        kind: What its report says that it is, above the title.
        record: Gives what `--json` prints, and `result.json` holds.
        files: Gives the folder's other files by their paths: frames, in parts or whole, or text.
        case: The case that the folder holds, to rerun.
        exact_case: Whether that case keeps every digit of its scenarios.
        inputs: Any other files that were read, which a folder must not replace.
    """

    name: str
    kind: str
    title: str
    blocks: Sequence[Block]
    record: Callable[[], dict[str, Any]]
    warnings: Sequence[str] = ()
    files: Callable[[], Mapping[str, Any]] = dict
    case: Case | None = None
    exact_case: bool = False
    inputs: Collection[Path] = ()

    def shown(self, front: On) -> list[Block]:
        """The blocks that a front shows, with each section cut down to those too."""
        return list(_shown(self.blocks, front))

    @property
    def has_workbook(self) -> bool:
        """Whether any of its tables is named as a sheet."""
        return any(isinstance(b, Table) and b.name for b in walk(self.shown(On.WORKBOOK)))

    def warning_of(self, left_out: Iterable[str]) -> "Document":
        """The same document, with a warning for each part that could not be made."""
        return replace(self, warnings=tuple(dict.fromkeys([*self.warnings, *left_out])))

    def to_dict(self) -> dict[str, Any]:
        """The record. If it lists warnings, they are the document's."""
        record = self.record()
        return record | {"warnings": list(self.warnings)} if "warnings" in record else record


def _shown(blocks: Iterable[Block], front: On) -> Iterator[Block]:
    for block in blocks:
        if front not in block.on & block.fronts or not block:
            continue
        if not isinstance(block, Section):
            yield block
            continue
        inner = list(_shown(block.blocks, front))
        if inner or (block.waits and front is On.PAGE):
            yield replace(block, content=inner)


def walk(blocks: Iterable[Block]) -> Iterator[Block]:
    """Every block in the order of reading, with each section before its own blocks."""
    for block in blocks:
        yield block
        if isinstance(block, Section):
            yield from walk(block.blocks)


def sentences(*parts: str | None) -> str:
    """One paragraph, of the parts that are not empty."""
    return listing(filter(None, parts), " ")


def note(*parts: str | None, on: On = On.ALL) -> Text:
    """A paragraph in small type."""
    return Text(sentences(*parts), style="note", on=on)


def intro(*parts: str | None, on: On = On.ALL) -> Text:
    """A paragraph that stays on the same printed page as what follows it."""
    return Text(sentences(*parts), style="intro", on=on)


def notes(lines: Iterable[str], on: On = On.ALL) -> Section:
    """Remarks to close a terminal's output with."""
    return Section("", [Text(line, "Note") for line in lines], on=on)


def chart(id_: str, draw: Callable[..., Figure | None], *args: Any, on: On = On.ALL) -> Chart:
    """The chart that `draw` makes of these arguments."""
    return Chart(partial(draw, *args), id=id_, on=on)


def frames(result: object, *names: str) -> dict[str, Any]:
    """A result's frames of these names, as the files of its folder."""
    return {f"{name}.csv": getattr(result, name) for name in names}


def items(pairs: Sequence[tuple[str, Any]], first: str = "Item", second: str = "Value") -> Sheet:
    """A table of labelled values."""
    labels, values = zip(*pairs, strict=True)
    return [SheetColumn(first, "text", labels), SheetColumn(second, "text", values)]


def shortened(sheet: Sheet, most: int) -> Sheet:
    """The table, with the names of its rows cut to so many characters."""
    names = [replace(each, values=[legible(v, most) for v in each.values]) for each in sheet[:1]]
    return names + sheet[1:]
