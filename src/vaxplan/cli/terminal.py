"""A document in a terminal."""

import shutil
import sys
from collections.abc import Iterable

from rich.cells import cell_len

from vaxplan.cli.console import say, write
from vaxplan.phrases import LONGEST_NAME, legible, printable
from vaxplan.report.document import (
    Answer,
    Bullets,
    Document,
    KeyFigures,
    On,
    Section,
    Table,
    Text,
    walk,
)


def print_document(document: Document) -> None:
    """A blank line stands before each section and table, but for the first under a heading."""
    at_top = True
    for block in walk(document.shown(On.TERMINAL)):
        if isinstance(block, Section | Table) and not at_top:
            write()
        at_top = isinstance(block, Section)
        match block:
            case Section() if block.title:
                say(f"{block.title}:")
            case Answer():
                say("\n".join(filter(None, [block.text, block.detail])))
            case Text() if block.style == "command":
                write(printable(block.text))  # unwrapped, to be copied
            case Text():
                say(f"{block.lead}: {block.text}" if block.lead else block.text)
            case Bullets():
                for lead, text in block.pairs:
                    say(f"- {lead}: {text}" if lead else f"- {text}")
            case KeyFigures():
                for value, label in block.items:
                    say(f"About {value} {label}.")
            case Table():
                print_table(*block.spelt(narrow=True))


def print_table(header: list[str], rows: Iterable[list[str]], left: int = 1) -> None:
    """Print aligned columns, the first `left` as text and the rest as numbers. No number is cut:
    those that a terminal has no room for go on in a table below."""
    lines = [[_cell(cell) for cell in row] for row in [header, *rows]]
    widths = [max(map(cell_len, column)) for column in zip(*lines, strict=True)]
    lines.insert(1, ["-" * width for width in widths])
    room = shutil.get_terminal_size().columns if sys.stdout.isatty() else sys.maxsize
    for part, columns in enumerate(_parts(widths, left, room)):
        if part:
            write()
        for line in lines:
            gaps = ((i, line[i], " " * (widths[i] - cell_len(line[i]))) for i in columns)
            write("  ".join(c + gap if i < left else gap + c for i, c, gap in gaps).rstrip())


def _cell(text: str) -> str:
    return legible(text) if len(text) > LONGEST_NAME else " ".join(printable(text).splitlines())


def _parts(widths: list[int], left: int, room: int) -> list[list[int]]:
    """The columns of the fewest tables that fit, shared evenly. Each has all those of text."""
    text, numbers = list(range(left)), list(range(left, len(widths)))
    for count in range(1, len(numbers) + 1):
        size = -(-len(numbers) // count)
        parts = [text + numbers[start : start + size] for start in range(0, len(numbers), size)]
        if all(sum(widths[i] + 2 for i in part) - 2 <= room for part in parts):
            return parts
    return [list(range(len(widths)))]
