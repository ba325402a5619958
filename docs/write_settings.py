"""Print the settings reference from the table of parameters. `make docs` runs it."""

import json
import sys
from collections.abc import Iterable, Iterator

from vaxplan.case.schema.parameter import Parameter
from vaxplan.case.schema.settings import PARAMETERS
from vaxplan.model.measures import MEASURES
from vaxplan.tables.declaration import READING_KEYS, Declaration

_INTRODUCTION = """# Settings

Every key of a planner's case. [The case format](case-format.md) says how to write a case and its
tables. `make docs` writes this page from `src/vaxplan/case/schema/settings.py`.

- A share may also be written as text, such as `"85%"`.
- A table may be [declared with how to read it](tables.md#declare-how-a-table-is-read).
- A qualifier follows a colon, as in `"uptake:65+" = 0.95`.
- A key marked *own* may also be a column of the communities table.
"""
_HEADINGS = {
    "": "Top-level keys",
    "communities": "Only in the communities table",
    **{name: f"`[[{name}]]`" for name in ("brands", "levels", "uncertainty", "campaign.groups")},
}


def reference() -> str:
    """The text of docs/reference/settings.md."""
    rows, parts = [row for row in PARAMETERS.values() if row.doc], [_INTRODUCTION]
    for section in dict.fromkeys(row.section for row in rows):
        heading = _HEADINGS.get(section, f"`[{section}]`")
        parts += _tables(heading, [row for row in rows if row.section == section], paper=False)
    parts += ["## Any table\n", "| key | meaning |\n|---|---|"]
    keys = {name: Declaration.model_fields[name].description for name in READING_KEYS}
    parts += ["".join(f"| `{name}` | {meaning} |\n" for name, meaning in keys.items())]
    parts += _tables("Options that only reproduce a paper", rows, paper=True)
    return "\n".join(parts)


def _tables(heading: str, rows: Iterable[Parameter], paper: bool) -> Iterator[str]:
    """The keys, and then the values of those that are a choice."""
    keys, values = "", ""
    for row in rows:
        name = row.key if paper else row.name
        if (row.paper is True) == paper:
            given = row.default not in (None, ())
            blank = row.blank or ("required" if row.required else "none")
            default = f"`{json.dumps(row.default)}`" if given else blank
            cells = f"`{name}`" + " *own*" * row.own, default, row.range or "", ", ".join(row.by)
            keys += f"| {' | '.join(map(str, cells))} | {' '.join(row.doc.split())} |\n"
        for value, words in row.options.items():
            if (isinstance(row.paper, tuple) and value in row.paper) == paper:
                targets = MEASURES[value].targets if row.key == "risk.measure" else ()
                needs = f". It needs `{'` or `'.join(targets)}`" if targets else ""
                values += f'| `{name} = "{value}"` | {words}{needs} |\n'
    yield f"## {heading}\n"
    yield "| key | default | range | qualifiers | meaning |\n|---|---|---|---|---|\n" + keys
    if values:
        yield "| choice | meaning |\n|---|---|\n" + values


if __name__ == "__main__":
    sys.stdout.write(reference())
