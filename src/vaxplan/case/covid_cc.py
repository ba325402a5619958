"""Importing the three text files of COVID-CC (Gujjula 2022, doi:10.1371/journal.pone.0270524).

The household file names the counties. The scenario file follows its order, the settings file
refers to its zip codes, and the table of age compositions has its own heading of county names.
"""

import re
import tempfile
from pathlib import Path
from string import ascii_uppercase
from typing import Any

import numpy as np
import pandas as pd
import tomli_w

from vaxplan.arrays import Floats, Ints
from vaxplan.case.load import load
from vaxplan.case.starting.new import write_new_files
from vaxplan.errors import InputError, Problem
from vaxplan.tables.formats.grid import read_text
from vaxplan.tables.formats.writing import write_csv
from vaxplan.tables.names import community_key, fold

_COUNTY = re.compile(r"\d+\s+\S+\s+ZCTA5\s+(\d+)\s+(.*?\D)((?:\s+\d+(?:\.\d*)?){2,})")
_AGE_GROUPS = {1: ["everyone"], 3: ["0-19", "20-64", "65+"]}  # the paper's groups A, B and C
_DISAGREEMENT = 0.02  # of a county's households, between its sizes and its compositions


class _Lines:
    """A file's data lines up to ENDATA, each with the comment before it."""

    def __init__(self, path: Path, role: str) -> None:
        self.file, self.role, self.at = path.name, role, 0
        self.lines: list[tuple[int, str, str]] = []
        comment = ""
        for number, line in enumerate(map(str.strip, read_text(path).splitlines()), 1):
            if line.upper().startswith("ENDATA"):
                break
            if line.startswith("#"):
                comment = line[1:]
            elif line:
                self.lines.append((number, line, comment))

    def peek(self) -> str:
        return self.lines[self.at][1] if self.at < len(self.lines) else ""

    def fault(self, expected: str) -> InputError:
        found = "the data end"
        if self.peek():
            found = f"line {self.lines[self.at][0]} has {self.peek()[:60]!r}"
        order = "The files go in the order households, settings, scenarios"
        said = f"as the {self.role} file: expected {expected}, but {found}. {order}"
        return InputError(said, self.file)

    def row(self, what: str, width: int | None = None, whole: bool = False) -> list[float]:
        try:
            numbers = [float(word) for word in self.peek().split()]
        except ValueError:
            numbers = []
        sound = all(0 <= n < 1e12 and not (whole and n % 1) for n in numbers)
        if not (numbers and sound and width in (None, len(numbers))):
            raise self.fault(what if width in (None, 1) else f"{what} ({width} numbers)")
        self.at += 1
        return numbers

    def number(self, what: str) -> float:
        return self.row(what, 1)[0]

    def count(self, what: str) -> int:
        return int(self.row(what, 1, whole=True)[0])

    def finish(self) -> None:
        if self.peek():
            raise self.fault("ENDATA")


def import_covid_cc(
    households: Path, settings: Path, scenarios: Path, folder: Path
) -> tuple[Path, list[str]]:
    """Write the case to `folder`, never over a file. Returns the case file, and any warnings."""
    homes, names, warnings = _read_households(_Lines(households, "household"))
    document, limits = _read_settings(_Lines(settings, "settings"), names)
    groups = list(homes.columns[1:-1])
    rows, reliability = _read_scenarios(_Lines(scenarios, "scenario"), [*names.values()], groups)

    table = pd.concat([homes[homes["community"] == name] for name in limits])
    own = [(name, reliability[name], *bounds) for name, bounds in limits.items()]
    columns = ["community", "reliability", "may_rise", "may_fall"]
    tables = {
        "households.csv": table[table["households"] > 0],
        "communities.csv": pd.DataFrame(own, columns=columns),
        "scenarios.csv": pd.concat([rows[name] for name in limits]),
    }
    document = {
        "format": 1,
        "name": f"COVID-CC, {'homogeneous' if len(groups) == 1 else 'heterogeneous'} population",
        "age_groups": groups,
        "households": "households.csv",
        "communities": "communities.csv",
        **document,
    }
    text = (
        "# Imported from the COVID-CC files of Gujjula et al. 2022.\n"
        "# For an unlimited supply, add: --set supply.doses=\n"
        f'{tomli_w.dumps(document)}\n[[uncertainty]]\ntable = "scenarios.csv"\n'
    )
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        (scratch / "case.toml").write_text(text, encoding="utf-8")
        for file, frame in tables.items():
            write_csv(scratch / file, frame)
        try:
            load(scratch)
        except InputError as error:
            origin = {"households.csv": households.name, "scenarios.csv": scenarios.name}
            raise InputError(
                Problem(f"once converted to {p.file}, {p.located}", origin.get(p.file or ""))
                for p in error.problems
            ) from None
        write_new_files(folder, {path.name: path.read_bytes() for path in scratch.iterdir()})
    return folder / "case.toml", warnings


def _read_households(lines: _Lines) -> tuple[pd.DataFrame, dict[str, str], list[str]]:
    """The table of households, each county's name by its zip code, and any warnings."""
    # The two kinds of file give these in opposite orders.
    stated = sorted(lines.count("the number of communities or of sizes") for _ in range(2))
    counties: list[re.Match[str]] = []
    while county := _COUNTY.fullmatch(lines.peek()):
        if counties and len(county[3].split()) != len(counties[0][3].split()):
            raise lines.fault("as many household sizes as the first county has")
        counties.append(county)
        lines.at += 1
    numbers = np.array([county[3].split() for county in counties], dtype=float)
    if not counties or stated != sorted([len(counties), numbers.shape[1] - 1]):
        raise lines.fault("as many counties and household sizes as the file's first numbers say")
    names = [" ".join(county[2].split()) for county in counties]
    zips = [community_key(county[1]) for county in counties]
    if min(len(set(map(fold, names))), len(set(zips))) < len(names):
        raise InputError("two counties have the same name or zip code", lines.file)

    totals, by_size = numbers[:, 0], numbers[:, 1:]
    members, counts = np.arange(1, by_size.shape[1] + 1)[:, None], by_size
    if lines.peek():
        members, shares = _read_compositions(lines, names, by_size.shape[1])
        counts = totals[:, None] * shares
    lines.finish()
    implied = counts @ (members.sum(axis=1)[:, None] == np.arange(1, by_size.shape[1] + 1))
    off = np.maximum(abs(implied - by_size).max(axis=1), abs(implied.sum(axis=1) - totals))
    warnings = [
        f"{lines.file}: the counts of {name}'s households disagree by {gap:,.0f}."
        for name, gap, total in zip(names, off, totals, strict=True)
        if gap > _DISAGREEMENT * total
    ]
    groups = _AGE_GROUPS.get(members.shape[1], list(ascii_uppercase[: members.shape[1]]))
    table = pd.DataFrame(np.tile(members, (len(names), 1)), columns=groups)
    table.insert(0, "community", np.repeat(names, len(members)))
    table["households"] = counts.ravel()
    return table, dict(zip(zips, names, strict=True)), warnings


def _read_compositions(lines: _Lines, names: list[str], sizes: int) -> tuple[Ints, Floats]:
    """Each composition's members by age, and its share of each county's households."""
    for _ in range(sizes):
        lines.count("the number of compositions of a size")
    count = lines.count("the number of compositions")
    members: dict[float, list[float]] = {}
    for _ in range(max(count, 1)):
        width = len(next(iter(members.values()))) + 2 if members else None
        row = lines.row("a composition: its number, size and members", width, whole=True)
        if not 3 <= len(row) <= 28 or row[1] != sum(row[2:]) or row[0] in members:
            lines.at -= 1
            raise lines.fault("a new composition, whose members sum to its size")
        members[row[0]] = row[2:]

    heading = fold(lines.lines[lines.at][2]) if lines.peek() else ""
    order = []
    longest_first = sorted(names, key=len, reverse=True)
    while name := next((n for n in longest_first if f"{heading} ".startswith(f"{fold(n)} ")), None):
        order.append(name)
        heading = heading[len(fold(name)) :].lstrip()
    if heading or sorted(order) != sorted(names):
        listed = ", ".join(names)
        raise lines.fault(f"the shares of each composition, under a # line that names {listed}")
    shares: dict[float, list[float]] = {}
    for _ in members:
        number, *row = lines.row("a composition's number and shares", len(names) + 1)
        if number in shares or number not in members:
            lines.at -= 1
            raise lines.fault("the shares of each composition, once")
        shares[number] = row
    by_county = np.array([shares[number] for number in members]).T
    return np.array(list(members.values()), dtype=int), by_county[[order.index(n) for n in names]]


def _read_settings(
    lines: _Lines, counties: dict[str, str]
) -> tuple[dict[str, Any], dict[str, tuple[float, float]]]:
    """The case's sections, and how far each included county's reliability may rise and fall."""
    doses = lines.number("the minimum coverage") * lines.number("the fraction")
    threshold = lines.number("the reproduction number")
    if lines.peek() not in ("0", "1"):
        raise lines.fault("the formulation type, 0 or 1")
    flexible = lines.count("the formulation type")
    by_zip, names = dict(counties), []
    for _ in range(max(lines.count("the number of communities"), 1)):
        if community_key(lines.peek()) not in by_zip:
            raise lines.fault("a zip code of the household file, once")
        names.append(by_zip.pop(community_key(lines.peek())))
        lines.at += 1
    rise = fall = [0.0] * len(names)
    if flexible or lines.peek():
        rise = [flexible * lines.number(f"the alpha_e bound of {name}") for name in names]
        fall = [flexible * lines.number(f"the alpha_s bound of {name}") for name in names]
    lines.finish()
    sections = {
        "risk": {"measure": "chance", "threshold": threshold},
        "vaccine": {"targeting": "member"},
        "supply": {"doses": float(f"{doses:.15g}"), "shortage": "reliability"},
    }
    return sections, dict(zip(names, zip(rise, fall, strict=True), strict=True))


def _read_scenarios(
    lines: _Lines, names: list[str], groups: list[str]
) -> tuple[dict[str, pd.DataFrame], dict[str, float]]:
    columns = ["probability", "contacts", "household_transmission", "efficacy"]
    if len(groups) > 1:
        columns += [f"{name}:{age}" for name in ("susceptibility", "infectivity") for age in groups]
    kind = "homogeneous" if len(groups) == 1 else "heterogeneous"
    tables = {}
    for name, count in [(n, lines.count(f"the number of scenarios of {n}")) for n in names]:
        rows = [lines.row(f"a {kind} scenario of {name}", len(columns)) for _ in range(count or 1)]
        tables[name] = pd.DataFrame(rows, columns=columns)
        tables[name].insert(0, "community", name)
    reliability = {name: lines.number(f"the chance prob of {name}") for name in names}
    lines.finish()
    return tables, reliability
