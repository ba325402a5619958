"""Telling what uploaded files hold, putting each table into a case, and taking one out."""

import contextlib
import re
from collections.abc import Mapping, Sequence
from itertools import pairwise
from pathlib import Path, PurePosixPath
from typing import Any, get_args

import numpy as np

from vaxplan.case import notes
from vaxplan.case.case import Case
from vaxplan.case.schema.columns import SPREAD
from vaxplan.case.schema.labels import name_of
from vaxplan.case.schema.settings import PARAMETERS
from vaxplan.case.starting.new import STARTER
from vaxplan.case.uncertainty.values import TODAY_DAYS
from vaxplan.errors import InputError
from vaxplan.model.measures import MEASURES
from vaxplan.sources.bands import OLDEST, parse_band, span
from vaxplan.sources.census.ages import open_ages, read_ages
from vaxplan.sources.census.sizes import open_sizes, read_sizes
from vaxplan.tables.declaration import Source
from vaxplan.tables.formats.workbooks import read_sheets
from vaxplan.tables.formats.writing import csv_text
from vaxplan.tables.names import fold, listed
from vaxplan.tables.questions import Question
from vaxplan.tables.reader import open_grid, read_table
from vaxplan.web.editing.draft import OF_DISEASE, SLOTS, Draft, Placement, slots_of
from vaxplan.web.editing.regroup import regroup
from vaxplan.web.editing.starting import leave_example, start_counts
from vaxplan.web.messages import Role

_NAMED = {*get_args(Role)} - {"boundaries", "case", "table"}  # roles that a table's name can give
_MOST_TRIED = 12  # sheets or files that are opened to see what they hold
_STILL_SAMPLE = "{} still holds the sample rows, so it is not used."
_STATUS = re.compile(r":\s*(un)?vaccinated\s*(?=:|$)", re.IGNORECASE)
CENSUS_READERS: dict[str, Any] = {"sizes": (open_sizes, read_sizes), "ages": (open_ages, read_ages)}


def _find_tables(folder: Path, files: Mapping[str, str]) -> tuple[dict[str, list[str]], list[str]]:
    """The paths of the tables by role, with any #Sheet, and those that were not recognised.

    A table's role is the one it was uploaded as, or else shows in its name or its columns.
    Raises InputError if two could have one role.
    """
    used: dict[str, list[str]] = {}
    loose: dict[str, str] = {}
    for path, role in files.items():
        if role not in ("case", "table"):
            used.setdefault(role, []).append(table_for(role, folder, path))
        elif sheets := _sheets(folder / path):
            loose |= {f"{path}#{sheet}": sheet for sheet in sheets if fold(sheet) != "about"}
        else:
            loose[path] = PurePosixPath(path).name.partition(".")[0]
    for table, name in list(loose.items()):
        is_map = table.lower().endswith("json")
        role = "boundaries" if is_map else fold(name)
        if (is_map or role in _NAMED) and role not in used:
            used[role] = [table]
            del loose[table]
    for role in [role for role in CENSUS_READERS if role not in used]:
        fitting = [t for t in list(loose)[:_MOST_TRIED] if _holds(folder / t, role)]
        if len(fitting) > 1:
            raise InputError(f"{listed(fitting)} could each be the {role}; name one '{role}'")
        if fitting:
            used[role] = fitting
            del loose[fitting[0]]
    return used, list(loose)


def _is_sample(table: Path | None, role: str) -> bool:
    """Whether a sheet is still as the offered workbook has it."""
    sample = STARTER / f"{role}.csv"
    if table is None or "#" not in table.name or not sample.exists():
        return False
    with contextlib.suppress(InputError):
        ours, theirs = (open_grid(Source.of(each))[0] for each in (sample, table))
        return len(ours) == len(theirs) and all(
            [*filter(None, ours.row(n))] == [*filter(None, theirs.row(n))] for n in range(len(ours))
        )
    return False


def table_for(role: str, folder: Path, path: str) -> str:
    """A file's path, with the sheet that is named for this role if it has one."""
    named = (sheet for sheet in _sheets(folder / path) if fold(sheet) == role)
    return next((f"{path}#{sheet}" for sheet in named), path)


def _sheets(path: Path) -> list[str]:
    """A workbook's sheets that have more than a header; none for another kind of file."""
    with path.open("rb") as file:
        if file.read(2) not in (b"PK", b"\xd0\xcf"):
            return []
    sheets = read_sheets(path.read_bytes(), None, path.name) or {}
    return [name for name, grid in sheets.items() if len(grid) > 1]


def _holds(path: Path, role: str) -> bool:
    """Whether its first community reads as that census table."""
    opening, read = CENSUS_READERS[role]
    try:
        read(opening(Source.of(path)), np.array([0]))
    except InputError as error:
        return isinstance(error.problems[0], Question) and bool(error.problems[0].literal)
    return True


def age_groups(ages: Path | None, near: Sequence[int]) -> list[str]:
    """Groups that start at 0 and at these ages, as nearly as the table's bands allow."""
    starts = set(near)
    with contextlib.suppress(InputError):  # loading the case reports it, with any others
        bands = filter(None, map(parse_band, open_ages(Source.of(ages)).lines)) if ages else ()
        if allowed := sorted({band.low for band in bands} - {0}):
            starts = {min(allowed, key=lambda low: abs(low - wanted)) for wanted in near}
    return [span(low, end - 1) for low, end in pairwise([0, *sorted(starts), OLDEST + 1])]


def _rt_block(folder: Path, table: str) -> dict[str, Any]:
    """The block for a table of Rt: its rows as scenarios, or the latest days of a series."""
    try:
        columns = read_table(folder / table, expect=["date", "rt", "community"]).columns
    except InputError:
        return {"table": table}
    dated = any(re.match(r"date|day$", fold(column)) for column in columns)
    if not dated and {*SPREAD, "probability"} & set(map(name_of, columns)):
        return {"table": table}
    return {"rt": {"series": table}}


def place(draft: Draft, slot: str, tables: Sequence[str], case: Case | None) -> None:
    """Put these tables in place of any that the slot holds. `case` is the study as it was."""
    kind = slots_of(draft.document)[slot]
    if len(tables) > 1 and not kind.table.several:
        raise InputError(f"“{kind.table.label}” takes one file")
    own = leave_example(draft) if slot in ("sizes", "ages") else []
    earlier = draft.placements(slot)
    if not kind.steps:
        _place_scenarios(draft, slot, tables[0])
    else:
        _place_at_key(draft, slot, tables, None if own else case)
    for table in draft.placements(slot):
        _keep_reading(draft, table, earlier)
    if slot == "ages" and not draft.document["households"].get("split_bands"):
        _fit_age_groups(draft, tables[0])
    if slot in ("sizes", "ages"):
        _mind_samples(draft)
    for table in (each for each in own if each.slot in SLOTS and each.slot != slot):
        place(draft, table.slot, [table.written], None)


def _keep_reading(draft: Draft, table: Placement, earlier: Sequence[Placement]) -> None:
    """A corrected table is read as the one before it was, if it has the same headers."""
    headers = set(draft.tables.headers(table.written))
    for old in earlier:
        keys = {key: value for key, value in old.choices.items() if key not in ("table", "series")}
        named = [*keys.get("columns", {}).values(), *keys.get("where", ())]
        wanted = {fold(h) for each in named for h in (each if isinstance(each, list) else [each])}
        alike = headers == set(draft.tables.headers(old.written))
        same_kind = ("series" in old.choices) == ("series" in table.choices)
        if keys and same_kind and alike and wanted <= set(map(fold, headers)):
            draft.put(table.steps, table.choices | keys)
            said = f"{table.name} is read with the columns and rows that were set before."
            draft.notices.append(said)
            return


def _place_at_key(draft: Draft, slot: str, tables: Sequence[str], case: Case | None) -> None:
    kind = slots_of(draft.document)[slot]
    if kind.steps[0] == "surveillance":
        start_counts(draft, slot)
    if slot in ("sizes", "ages", "microdata", "vaccinated") and draft.placements("households"):
        _unpack_households(draft, slot, case)
    if slot == "matrix":
        mixing = draft.document.setdefault("mixing", {})
        mixing.pop("contacts", None)
        mixing.pop("own_age", None)
        if len(mixing.get("weights", ())) != len(tables):
            mixing.pop("weights", None)
        if "one-of-each-age" in str(mixing.get("population")):  # it goes with a stored matrix
            del mixing["population"]
    elif slot == "population" and not draft.placements("matrix"):
        raise InputError("upload the contact matrix first", tables[0])
    elif slot == "boundaries":
        draft.put(("boundaries_id",), None)
    elif slot.startswith("group-"):
        draft.put((*kind.steps[:-1], "people"), None)
    draft.put(kind.steps, list(tables) if kind.table.several else tables[0])


def place_found(draft: Draft, files: Mapping[str, Role], case: Case | None) -> None:
    """Place tables by the roles that they were sent as, or else by their names or columns."""
    before, folder = draft.placements(), draft.tables.folder
    for table in reversed(before):  # a corrected workbook may have lost a sheet
        file, mark, sheet = table.written.partition("#")
        if mark and file in files and sheet not in _sheets(folder / file):
            remove(draft, table)
            draft.notices.append(f"{table.name} is empty or gone, so it is no longer used.")
    found, unused = _find_tables(folder, files)
    known = {table.written.replace("\\", "/") for table in before}
    if not found and not known & {*files, *unused}:
        said = "no table in it could be told by its name or its columns. Name its sheets sizes and "
        raise InputError(said + "ages, or upload each table in its own place", next(iter(files)))

    # Optional sheets that were left as offered are passed over, once the census is the user's.
    samples = [role for role, tables in found.items() if _is_sample(folder / tables[0], role)]
    untouched = {"sizes", "ages"} <= {*samples}
    samples = [role for role in samples if role not in CENSUS_READERS and not untouched]
    taken = [role for role in found if role not in samples]

    # A workbook under a new name replaces the old one whole.
    census = [t for t in before if t.slot in CENSUS_READERS and t.slot in found]
    replaced = {table.written.partition("#")[0] for table in census} - files.keys()
    for table in reversed(draft.placements()):
        file, mark, _ = table.written.partition("#")
        if mark and file in replaced and table.slot not in taken and len(found) > 1:
            remove(draft, table)
            draft.notices.append(f"{table.name} is no longer used.")
    draft.notices += [_STILL_SAMPLE.format(found[role][0]) for role in samples]
    for role in taken:
        if not known.issuperset(found[role]):
            place(draft, role, found[role], case)
    _mind_samples(draft)
    if unused := [table for table in unused if table not in known]:
        draft.notices.append(
            f"Not used: {', '.join(unused)}. The sheets that are read are named sizes, ages, rt, "
            "communities, vaccinated and microdata, and hold rows of your own."
        )


def remove(draft: Draft, table: Placement) -> None:
    """Take a table out of the case, with the keys that make no sense without it."""
    document, steps = draft.document, table.steps
    draft.put(steps, None)
    if table.slot == "matrix":
        weights = document["mixing"].get("weights")
        if isinstance(steps[-1], int) and isinstance(weights, list):
            del weights[steps[-1] : steps[-1] + 1]
        if not document["mixing"].get("matrix"):
            del document["mixing"]
    elif table.slot == "microdata" and not document["households"].get("microdata"):
        draft.put(SLOTS["microdata"].steps, None)
    elif table.slot == "boundaries":
        draft.put(("boundaries_id",), None)
    elif table.slot == "administered":
        draft.put(("campaign", "planned"), None)
    elif table.slot.startswith("group-"):
        draft.put((*steps[:-1], "share"), 0)
    elif table.slot == "communities":
        _supply_target(draft)
    elif table.slot == "vaccinated":
        _forget_statuses(draft)
    document.setdefault("households", {})


def _supply_target(draft: Draft) -> None:
    """If the table gave every community's target, the one that the form shows now counts."""
    risk = draft.document.get("risk", {})
    targets = MEASURES[risk["measure"]].targets if risk.get("measure") in MEASURES else ()
    if targets and risk.keys().isdisjoint(targets):
        row = PARAMETERS[f"risk.{next(iter(targets))}"]
        risk[row.name] = row.start
        draft.notices.append(f"Every community now has the “{row.label}” that the form shows.")


def _place_scenarios(draft: Draft, slot: str, table: str) -> None:
    """The table's parameters leave every other block, so that it alone gives them."""
    block: dict[str, Any] = {"table": table}
    [columns] = draft.tables.columns({"uncertainty": [block]})
    if slot == "rt":
        block = _rt_block(draft.tables.folder, table)
        columns = columns if "table" in block else ["rt"]
        if "table" not in block:
            draft.notices.append(f"Today's Rt is taken from the last {TODAY_DAYS} days.")
    elif slot == "immune" and "immune" not in map(name_of, columns):
        groups, headers = [*map(str, draft.document["age_groups"])], draft.tables.headers(table)
        across = {f"immune:{g}": h for h in headers for g in groups if fold(h) == fold(g)}
        if headers and len(across) < len(groups):
            said = f"expected a column immune, or one for each of the ages {', '.join(groups)}. "
            said += "Vaccine coverage goes under “People already vaccinated”"
            raise InputError(said, table)
        block, columns = {"table": {"table": table, "columns": across}}, ["immune"]
    for earlier in draft.placements(*OF_DISEASE):
        if earlier.written == table:
            draft.put(earlier.steps, None)
    draft.take_out(columns)
    draft.blocks.insert(0 if slot == "rt" else len(draft.blocks), block)


def _unpack_households(draft: Draft, slot: str, case: Case | None) -> None:
    """A table of households takes no other, so it gives way to the totals that it adds up to."""
    draft.put(("households",), {})
    if case is None:
        return
    homes = {each.id: each.households for each in case.communities}
    largest = max(int(each.types.size.max()) for each in homes.values())
    by_size = {n: np.bincount(h.types.size, h.counts, largest + 1)[1:] for n, h in homes.items()}
    totals = {
        "sizes": ([f"size_{size + 1}" for size in range(largest)], by_size),
        "ages": (list(case.age_groups), {n: h.people.sum(axis=0) for n, h in homes.items()}),
    }
    if slot in ("sizes", "ages"):  # a new census needs both its tables, and keeps only the registry
        totals = {}
    if "vaccinated" in case.statuses and slot != "vaccinated":
        at = case.statuses.index("vaccinated")
        people = {n: h.people[at].round() for n, h in homes.items()}
        totals["vaccinated"] = list(case.age_groups), people
    for role, (header, rows) in totals.items():
        text = csv_text(["community", *header], ([n, *row.tolist()] for n, row in rows.items()))
        draft.put(("households", role), draft.write(f"{role} of the households", text))
    if "sizes" in totals:
        draft.notices.append(
            "The case's households were added up by size and by age, and are fitted again with "
            "the new table. Upload the census tables to fit them from those."
        )


def _fit_age_groups(draft: Draft, table: str) -> None:
    """Move the groups to the nearest ages that the new table's bands allow."""
    old = [str(group) for group in draft.document["age_groups"]]
    starts = [band.low for band in map(parse_band, old) if band]
    groups = age_groups(draft.tables.path(table), [start for start in starts if start])
    if len(starts) == len(old) and starts != [b.low for b in map(parse_band, groups) if b]:
        try:
            regroup(draft, groups)
        except ValueError as error:
            raise InputError(f"its bands need other age groups, but {error}", table) from None
        draft.notices.append(f"To fit the table's bands, the age groups are {', '.join(groups)}.")


def _mind_samples(draft: Draft) -> None:
    """The offered workbook's sample rows never pass for the user's own."""
    tables = draft.placements("sizes", "ages", "rt", "communities")
    samples = [each for each in tables if _is_sample(draft.tables.path(each.written), each.slot)]
    untouched = {"sizes", "ages"} <= {table.slot for table in samples}
    for table in reversed(samples):
        if not untouched and table.slot in ("rt", "communities"):
            remove(draft, table)
            draft.notices.append(_STILL_SAMPLE.format(table.name))
    if not any(table.slot in ("sizes", "ages") for table in samples):
        draft.made_up -= {"households"}
    else:
        draft.made_up |= {"households"}
        draft.notices += notes.made_up(["households"])


def _forget_statuses(draft: Draft) -> None:
    """With no registry everyone is unvaccinated, so their settings become everyone's."""
    dropped = False
    for values in (draft.document.get("vaccine", {}), *draft.blocks):
        for key in [key for key in values if _STATUS.search(key)]:
            value, dropped = values.pop(key), True
            if "unvaccinated" in key.casefold():
                values[_STATUS.sub("", key)] = value
    if dropped:
        draft.notices.append("Everyone now has the settings of the unvaccinated.")
