"""Starting a case: a commented one to edit, or a copy of a bundled example."""

import contextlib
import csv
import io
import json
import re
import textwrap
import tomllib
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np

from vaxplan.case.starting.presets import PEOPLE_BY_YEAR, Preset, find_preset
from vaxplan.errors import InputError
from vaxplan.limits import MAX_AGE_GROUPS
from vaxplan.sources.bands import Band, group_of_age, parse_groups
from vaxplan.tables.formats.writing import cannot_write, csv_text
from vaxplan.tables.names import suggestion
from vaxplan.tables.settings import EXAMPLES, example_names

STARTER = Path(__file__).parent / "starter"
WORKBOOK = "tables.xlsx"

_UPLOADED = ("sizes", "ages", "rt", "communities")
CHANCE_GAP = 0.01
_GAP = f"""
# Stop once the doses are proven within 1% of the fewest. The scenarios are a sample, and a gap far
# below its sampling error takes longer and buys nothing.
[solver]
gap = {CHANCE_GAP}
"""
_NAMES = "community", "name", "from", "to"
_TEXT_COLUMNS = {*_NAMES, "age", "age_group", "group", "status", "label", "date"}
_ABOUT = {
    "sizes": "Households of each size, one row per community. The last size may be 'or more'.",
    "ages": "Residents by age. Finer bands are summed into the age groups that you plan for.",
    "vaccinated": "Residents who have had a full course, by age.",
    "communities": "Each community's own settings. An empty cell keeps the value for all.",
    "rt": "What each community's Rt might be. Its probabilities must sum to 1.",
    "contacts": "Close contacts outside the home per case. Probabilities sum to 1 per community.",
    "matrix": "Contacts outside the home. A row is a person's age, and a column their contacts'.",
    "records": "Residents with a record of a full course, by age.",
    "immunity": "Of those with no record, the share who are immune, by age.",
    "immune": "The share who are immune from infection, by age.",
    "deliveries": "The doses that arrive, by date.",
    "travel": "People who go from one community to another each day.",
    "administered": "The doses given so far. It is not used until case.toml names it.",
    "blanket": "The settings of a blanket campaign. The top of case.toml says how to use them.",
    "variants": "One row per scenario. The probabilities must sum to 1.",
}
_DISEASE_STARTS = "# Who meets whom"  # in the starter; all from here on is replaced
_OPENING = """\
# A case to edit. The disease has published starting values, each under its source; "Assumed" marks
# what has none. The tables, the target and the uptake are made up: replace them with your own.
"""
_NOTE = "The communities, their tables and the uptake are the made-up ones that vaxplan new wrote."
_CAMPAIGN = """\
# Only vaxplan campaign uses this section. Its first four lines are made up.
[campaign]
start = {start}
weeks = {weeks}
deliveries = {deliveries}
infected = {infected:<26}# the share who are infectious at the start
"""
_USUAL = {"start": "2027-01-04", "weeks": 26, "infected": "0.0002"}
_BEFORE_A_SEASON = {"start": "2027-09-06", "weeks": 39, "infected": "0.00001"}
_DELIVERIES = [12_000] * 8


def _with_preset(
    starter: Mapping[str, bytes], preset: Preset, age_groups: Sequence[str], dated: bool
) -> dict[str, bytes]:
    """The starter's files for this disease, with the deliveries as a table if they are `dated`.

    Raises InputError unless each age is in one group.
    """
    if len(age_groups) > MAX_AGE_GROUPS:
        raise InputError(f"{len(age_groups)} age groups are past the limit of {MAX_AGE_GROUPS}")
    groups = parse_groups(age_groups)
    ages = _regrouped(starter["ages.csv"], groups)
    youngest, *_, oldest = sorted([*groups, groups[0]], key=lambda group: group.low)
    text = starter["case.toml"].decode()
    text = _OPENING + text[text.index("\n") + 1 : text.index(_DISEASE_STARTS)]
    text = text.replace(":0-17", f":{youngest.label}").replace(":65+", f":{oldest.label}")
    text = re.sub(r'(?m)^(# "m.._coverage:|# Transmission per housemate).*\n', "", text)
    seasonal = any(figure.key == "campaign.season" for figure in preset.figures)
    campaign = _BEFORE_A_SEASON if seasonal else _USUAL
    if seasonal:  # such a vaccine is too weak to make 90% sure in winter
        text = text.replace("a 90% chance", "an 80% chance").replace("ility = 0.9", "ility = 0.8")
    # A list from week 1 would be delivered again each time that start moves.
    deliveries = '"deliveries.csv"' if dated else _toml(_DELIVERIES)
    lines = {
        "household_dilution": "".join(_figures(preset, "", groups)).strip(),
        "name": f"name = {_toml(f'My vaccination plan: {preset.title}')}",
        "notes": f"notes = {_toml([_NOTE])}",
        "age_groups": f"age_groups = {_toml(list(age_groups))}",
        "doses_per_course": "".join(_figures(preset, "vaccine", groups)).strip(),
    }
    text = re.sub(rf"(?m)^({'|'.join(lines)}) = .*", lambda found: lines[found[1]], text)
    parts = [
        "[mixing]\n",
        *_figures(preset, "mixing", groups),
        '# matrix = "contacts.csv"            # in place of both lines, as published\n',
        "\n# Each range is drawn independently of the others. An interval is the central 95%.\n",
        _comment(preset.scope),
        *(f"\n[[uncertainty]]\n{each}" for each in _figures(preset, "uncertainty", groups)),
        "\n" + _CAMPAIGN.format(**campaign, deliveries=deliveries),
        *_figures(preset, "campaign", groups),
        "\n# This sets nothing. With it, results say which values above are still the preset's.\n",
        f"[preset]\ndisease = {_toml(preset.name)}\nage_groups = {_toml(list(age_groups))}\n",
    ]
    files = {**starter, "case.toml": (text + "".join(parts)).encode(), "ages.csv": ages}
    del files["rt.csv"]
    if dated:
        first = np.datetime64(str(campaign["start"]))
        rows = ((first + 7 * week, doses) for week, doses in enumerate(_DELIVERIES))
        files["deliveries.csv"] = csv_text(["date", "doses"], rows).encode()
    return files


def _figures(preset: Preset, section: str, groups: Sequence[Band]) -> Iterator[str]:
    for figure in preset.figures:
        if figure.section == section:
            source = f"Source: {figure.source}" if figure.source else "Assumed, with no source."
            lines = [
                f"{_toml(key) if ':' in key else key} = {_toml(value)}\n"
                for key, value in figure.entries(groups).items()
            ]
            yield "".join([_comment(figure.about), _comment(source), *lines])


def _comment(text: str) -> str:
    lines = textwrap.wrap(text, 98, break_long_words=False, break_on_hyphens=False)
    return "".join(f"# {line}\n" for line in lines)


def _toml(value: object) -> str:
    """A value on one line, with no exponent; tomli_w gives each item of a list its own."""
    if isinstance(value, dict):
        return f"{{ {', '.join(f'{key} = {_toml(item)}' for key, item in value.items())} }}"
    if isinstance(value, list):
        return f"[{', '.join(map(_toml, value))}]"
    if isinstance(value, float):
        return np.format_float_positional(value, trim="-")
    return json.dumps(value, ensure_ascii=False)


def _regrouped(table: bytes, groups: Sequence[Band]) -> bytes:
    """The made-up residents by these age groups, so that the new case loads as it stands."""
    header, *rows = csv.reader(table.decode().splitlines())
    shares = np.zeros((len(header) - 1, len(groups)))
    places = group_of_age(parse_groups(header[1:])), group_of_age(groups)
    np.add.at(shares, places, PEOPLE_BY_YEAR)
    shares /= shares.sum(axis=1, keepdims=True)
    oldest = len(PEOPLE_BY_YEAR) - 1
    ages = [f"age_{g.low}plus" if g.high >= oldest else f"age_{g.low}_{g.high}" for g in groups]
    people = ([name, *np.rint(np.array(own, float) @ shares).astype(int)] for name, *own in rows)
    return csv_text([header[0], *ages], people).encode()


def new_case(
    folder: Path,
    example: str | None = None,
    *,
    excel: bool = False,
    disease: str | None = None,
    age_groups: Sequence[str] | None = None,
    campaign: bool = False,
) -> list[Path]:
    """Write a case to edit, and return its files.

    It is a copy of `example`, or else the starter, with the preset of `disease` for `age_groups` if
    one is named. With `campaign`, it has dated deliveries and can be replanned week by week. With
    `excel`, its tables are one workbook. Raises InputError for an unknown name, options that
    exclude each other, or a file that exists.
    """
    if example is not None and disease is not None:
        raise InputError("give --from or --disease, not both: an example has its own disease")
    if campaign and example not in (None, "campaign"):
        raise InputError("give --from or --campaign, not both: an example is copied as it is")
    if campaign and disease is None:
        example = "campaign"
    if age_groups is not None and disease is None:
        raise InputError("--age-groups says which ages a preset is written for; add --disease")
    if example is not None and example not in example_names():
        hint = f"{suggestion(example, example_names())} Examples: {', '.join(example_names())}"
        raise InputError(f"--from: there is no example '{example}'. {hint.lstrip()}")
    source = STARTER if example is None else EXAMPLES / example
    files = {path.name: path.read_bytes() for path in sorted(source.iterdir()) if path.is_file()}
    if disease is not None:
        preset = find_preset(disease)
        files = _with_preset(files, preset, age_groups or preset.age_groups, campaign)
    files["case.toml"] = _with_gap(files["case.toml"].decode()).encode()
    if excel:
        tables = {name[:-4]: files.pop(name) for name in list(files) if name.endswith(".csv")}
        if not tables:
            raise InputError(f"--excel: the example '{example}' has no tables")
        text = files["case.toml"].decode()
        for sheet in tables:
            text = re.sub(rf"\b{re.escape(sheet)}\.csv", f"{WORKBOOK}#{sheet}", text)
        in_order = sorted(tables, key=lambda sheet: text.find(f'#{sheet}"'))
        files["case.toml"] = text.encode()
        sheets = {sheet: tables[sheet] for sheet in in_order}
        files[WORKBOOK] = _workbook(sheets, "run vaxplan check on this folder")
    return write_new_files(folder, files)


def workbook_to_upload() -> bytes:
    """The starter's tables as a workbook, for someone who has the web page and no case file."""
    tables = {name: (STARTER / f"{name}.csv").read_bytes() for name in _UPLOADED}
    return _workbook(tables, "upload it. Only sizes and ages are needed")


def _with_gap(text: str) -> str:
    """A case that sets a chance on sampled scenarios is given a gap that suits them."""
    keys = tomllib.loads(text)
    cells = [cell for block in keys.get("uncertainty", ()) for cell in block.values()]
    sampled = any(isinstance(cell, dict) and "distribution" in cell for cell in cells)
    wanted = sampled and keys["risk"]["measure"] == "chance" and "solver" not in keys
    return text + _GAP * wanted


def write_new_files(folder: Path, files: Mapping[str, bytes]) -> list[Path]:
    """Write all of these files or none, and never over one that is there."""
    written: list[Path] = []
    try:
        if folder.exists() and not folder.is_dir():
            raise InputError(f"{folder} is a file; expected a folder")
        if taken := [n for n in files if (folder / n).exists() or (folder / n).is_symlink()]:
            said = f"{folder} already holds {', '.join(taken)}, so nothing was written"
            raise InputError(f"{said}; name another folder")
        folder.mkdir(parents=True, exist_ok=True)
        for name, content in files.items():
            with (folder / name).open("xb") as file:
                written.append(folder / name)
                file.write(content)
    except OSError as error:
        for path in written:
            with contextlib.suppress(OSError):
                path.unlink()
        raise cannot_write(folder, error) from error
    return written


def _workbook(tables: Mapping[str, bytes], next_step: str) -> bytes:
    import xlsxwriter

    content = io.BytesIO()
    with xlsxwriter.Workbook(content, {"in_memory": True}) as book:
        # Text format stops a spreadsheet from turning 01001 into 1001, or 5-9 into a date.
        text = book.add_format({"num_format": "@"})
        heading = book.add_format({"num_format": "@", "bold": True, "bottom": 1})
        about = book.add_worksheet("about")
        about.set_column(0, 0, 14)
        about.set_column(1, 1, 90)
        about.write_row(0, 0, ["sheet", "what to put in it"], heading)
        for row, name in enumerate(tables, 1):
            about.write_row(row, 0, [name, _ABOUT.get(name, "See case.toml.")])
        advice = f"The figures are made up. Replace them, save, and {next_step}."
        about.write_string(len(tables) + 2, 0, advice)
        for name, table in tables.items():
            header, *rows = csv.reader(table.decode().splitlines())
            sheet = book.add_worksheet(name)
            sheet.set_row(0, None, heading)
            sheet.freeze_panes(1, 1)
            for column, title in enumerate(header):
                is_text, cells = title in _TEXT_COLUMNS, [row[column] for row in rows]
                width = max(map(len, [title, *cells])) + 4
                sheet.set_column(column, column, width, text if is_text else None)
                sheet.write_string(0, column, title, heading)
                for row, cell in enumerate(cells, 1):
                    if is_text:
                        sheet.write_string(row, column, cell, text)
                    elif cell:
                        sheet.write_number(row, column, float(cell))
    return content.getvalue()
