"""Rows that say something of the same thing: repeats, and columns that split them into series."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from vaxplan.arrays import Flags, Ints
from vaxplan.errors import InputError
from vaxplan.notices import quoted
from vaxplan.tables.ages import plain_words, split_sex
from vaxplan.tables.declaration import Answer, without
from vaxplan.tables.formats.grid import factorise
from vaxplan.tables.margins import is_summary, mentions_total
from vaxplan.tables.names import fold, header_words, listed
from vaxplan.tables.table import Table

_UNKNOWN = re.compile(
    r"\b(?:unk|unknown|not (?:stated|known|reported)|unspecified|unassigned|ns|does not apply"
    r"|missing)\b"
)
MOST_LEFT_OUT = 0.1  # of a table's total, in rows of unknown place or age, with no question

_SETTLEMENTS = {"urban", "rural", "peri urban", "periurban", "nomadic"}
_OTHER_SEX = re.compile(r"other|intersex|diverse?")
_SEX = re.compile(r"\b(?:sex|gender|sexe|sexo|geschlecht)\b")
# Women and men under a header for the sex, as several languages and code lists have them.
_SEX_CODES = [set(pair) for pair in ("hm", "hf", "mw", "mv", "mk", "12")]
_TIME = re.compile(r"\b(?:year|time|period|date|week|month)\b")
_NUMBERED = re.compile(r"\b(?:p?code|id|fips|lot|batch|order|no|number|dose)\b")
_STATUS = re.compile(r"\b(?:status|state of)\b")
_NOT_DONE = re.compile(
    r"\b(?:cancel+ed|cancel|void(?:ed)?|rejected|declined|denied|lost|recalled|not \w+|duplicate"
    r"|deleted|invalid|error|annul\w+|storniert)\b"
)
# Doses of one person, and measures or estimates of one thing, are not parts of a whole.
_RIVALS = re.compile(
    r"\b(?:dos\w+|measure\w*|indicator|metric|variable|unit|variant|scenario|source)\b"
)
_SLACK = 0.02  # between a total and its parts
_LARGE_FALL = 0.2  # from an earlier date's count to the latest

Split = tuple[list[str], Ints]  # a column's distinct labels, and each row's place among them


@dataclass(frozen=True, eq=False)
class Parts:
    """The rows to read, and the parts of each count that they give, such as the sexes."""

    kept: Flags  # by row
    part: Ints  # by row
    names: list[str]


def is_unknown(label: str) -> bool:
    """Whether a label is such as `Unknown` or `Age not stated`."""
    return bool(_UNKNOWN.search(plain_words(label)))


def group_labels(cells: list[str], spelt: dict[str, str] | None = None) -> Split:
    """Labels that `fold` alike as one, in its first spelling. Columns may share `spelt`."""
    spelt = {} if spelt is None else spelt
    written, code = factorise(cells)
    labels, merged = factorise([spelt.setdefault(fold(label), label) for label in written])
    return labels, merged[code]


def combined(*codes: Ints) -> Ints:
    """One code, from 0, for each combination of several."""
    total = np.zeros(len(codes[0]), np.int64)
    for each in codes:
        distinct, code = np.unique(each, return_inverse=True)
        total = np.unique(total * len(distinct) + code, return_inverse=True)[1]
    return total


def earlier_rows(cell: Ints) -> Ints:
    """How many earlier rows have each row's cell."""
    order = np.argsort(cell, kind="stable")
    count = np.empty(len(cell), np.int64)
    count[order] = np.arange(len(cell)) - np.searchsorted(cell[order], cell[order])
    return count


def complain_of_repeats(table: Table, cell: Ints, fault: str, most: int = 1) -> None:
    """Note the first rows that repeat a `cell`. `fault` may have braces for the earlier row."""
    for row in np.flatnonzero(earlier_rows(cell))[:most].tolist():
        table.complain(fault.format(table.row_numbers[np.argmax(cell == cell[row])]), row=row)


def without_repeats(table: Table, cell: Ints, counts: Sequence[str]) -> Flags:
    """The rows to keep, of those that may repeat exactly. Only those of one `cell` can.

    Raises InputError with a question, unless the declaration says what to do with them.
    """
    kept = np.ones(len(table), bool)
    if table.declared.repeats == "add" or not earlier_rows(cell).any():
        return kept
    shared = np.flatnonzero(np.isin(cell, cell[earlier_rows(cell) > 0]))
    rows, same = table.select(shared), cell[shared]
    for header in table.in_file:
        same = combined(same, factorise(rows.cells(header))[1])
        if not earlier_rows(same).any():
            return kept
    kept[shared] = earlier_rows(same) == 0
    repeats = table.select(~kept)
    values = np.nan_to_num([repeats.peek(column) for column in counts])
    if table.declared.repeats is None and (values.any() or not counts):
        said = f"{len(repeats):,} row(s) repeat others exactly, from row {repeats.row_numbers[0]}"
        by_person = bool(counts) and np.nanmax([table.peek(column) for column in counts]) == 1
        added = {"repeats": "add"}
        raise table.ask("repeats", said, added if by_person else {"repeats": "once"}, added)
    if table.declared.repeats:
        table.treated(f"{len(repeats):,} repeated row(s) counted once")
        return kept
    return np.ones(len(table), bool)


def settle_splits(
    table: Table,
    cell: Ints,
    counts: Sequence[str] = (),
    *,
    besides: Collection[str] = (),
    ordinary: Flags | bool = True,
    latest: bool = False,
) -> Parts:
    """Choose among the rows that share a `cell`, or find the parts that they are.

    Args:
        counts: The columns that are added up. With none, rows can only be chosen among.
        besides: Columns that split nothing, beyond those in use.
        ordinary: The rows that are no subtotals. Only those show what splits the rest.
        latest: Whether rows of several dates are running totals, of which the last is read.

    Raises:
        InputError: With a question, if a column splits the rows in a way that is not known.
    """
    kept = without_repeats(table, cell, counts)
    part, names = np.zeros(len(table), np.int64), [""]
    stated = list(filter(None, map(table.find, table.declared.sum_over)))
    narrowed = [c for c in map(table.find, table.declared.where) if c and table.is_free(c)]
    tried = dict.fromkeys([*stated, *narrowed, *table.unclaimed(300)])
    free = [column for column in tried if column not in besides][:60]
    table.use("added over", *stated)
    while splitting := _splitting(table, free, stated, cell * len(names) + part, kept & ordinary):
        for column, (labels, code) in splitting.items():
            present = np.unique(code[kept]).tolist()
            total = _total_among(table, column, splitting[column], kept, counts)
            if total is not None:
                kept &= code == total
                table.kept_where(table.header(column), [labels[total]])
            elif counts and (column in stated or _are_parts(column, [labels[i] for i in present])):
                place = np.searchsorted(present, code).clip(0, len(present) - 1)
                part = part * len(present) + place
                names = [f"{old} {labels[i]}".strip() for old in names for i in present]
                table.use("added over", column)
            elif latest and "date" in header_words(column) and table.holds_dates(column):
                kept &= _latest(table, column, cell, kept, counts)
            else:
                continue
            free.remove(column)
            break
        else:
            raise _several_series(table, splitting, bool(counts))
    for column in filter(lambda column: _SEX.search(header_words(column)), free):
        sexes = set(map(_sex, table.select(kept).distinct(column)))
        if counts and sexes in ({"male"}, {"female"}) and column not in stated + narrowed:
            said = f"column {quoted(column)} has only one sex, so the other would not be counted"
            raise table.ask("one-sex", said, None, {"sum_over": [column]})
    return Parts(kept, part, names)


def check_statuses(table: Table) -> None:
    """Ask which rows count, if a column says that some were cancelled or gives several statuses."""
    for column in table.unclaimed():
        named = _STATUS.search(header_words(column))
        kinds = table.distinct(column)
        undone = [kind for kind in kinds[:1000] if _NOT_DONE.search(plain_words(kind))]
        undone = [kind for kind in undone if named or not plain_words(kind).startswith("not")]
        if undone or (named and len(kinds) > 1):
            said = f"column {quoted(column)} has {listed(kinds, 6)}, so some rows may not count"
            every: Answer = {"sum_over": [column]}
            others = {**without(column, undone), **every}
            likeliest = None if undone == kinds else others if undone else every
            raise table.ask("status", said, likeliest, every)


def _splitting(
    table: Table, columns: list[str], stated: list[str], cell: Ints, rows: Flags
) -> dict[str, Split]:
    """The columns of labels that differ among the rows of one cell, words before numbers."""
    cells = len(np.unique(cell[rows]))
    if cells == rows.sum():
        return {}
    found = {}
    for column in sorted(columns, key=table.is_numeric):
        labels, code = table.labels(column)
        words = header_words(column)
        named = column in stated or any(each.search(words) for each in (_TIME, _SEX, _NUMBERED))
        # A measure, such as a percentage, differs in nearly every row.
        is_label = named or not table.is_numeric(column) or 2 * len(labels) <= len(table)
        is_label = is_label and not re.search(r"\blevel\b", words)
        if is_label and len(np.unique(cell[rows] * len(labels) + code[rows])) > cells:
            found[column] = labels, code
    return found


def _latest(table: Table, column: str, cell: Ints, rows: Flags, counts: Sequence[str]) -> Flags:
    """The rows of each cell's last date. Asks, if the counts fall as no running total does."""
    days = table.dates(column).astype(np.int64)
    table.check()
    last_day = np.full(cell.max() + 1, days.min())
    np.maximum.at(last_day, cell[rows], days[rows])
    latest: Flags = days == last_day[cell]
    values = np.nan_to_num(table.peek(counts[0]))
    highest, last = np.zeros((2, cell.max() + 1))
    np.maximum.at(highest, cell[rows], values[rows])
    np.maximum.at(last, cell[rows & latest], values[rows & latest])
    falls = last.sum() < (1 - _LARGE_FALL) * highest.sum()
    if table.declared.running_total is False or (falls and not table.declared.running_total):
        said = (
            f"column {quoted(table.header(counts[0]))} goes from {highest.sum():,.0f} at most to "
            f"{last.sum():,.0f} on the latest date, so each row may count only what is new"
        )
        raise table.ask("running-total", said, {"sum_over": [column]}, {"running_total": True})
    table.use("date", column)
    table.treated("the latest date of each")
    return latest


def _sex(label: str) -> str | None:
    sex, rest = split_sex(label)
    return None if rest else sex


def _totals(labels: list[str]) -> list[str]:
    """The labels that name a total of the others, as `All` does, or `T` beside `F` and `M`."""
    sexed = any(_sex(label) in ("male", "female") for label in labels)
    both = [label for label in labels if sexed and _sex(label) == "both"]
    return [each for each in labels if mentions_total(each) or is_summary(each) or each in both]


def _total_among(
    table: Table, column: str, split: Split, rows: Flags, counts: Sequence[str]
) -> int | None:
    """The label of the series that is the total of the others, if just one is."""
    labels, code = split
    present = np.unique(code[rows]).tolist()
    totals = list(map(labels.index, _totals([labels[i] for i in present])))
    # All doses together are not a count of people.
    if not counts or len(totals) != 1 or re.search(r"\bdos", header_words(column)):
        return None
    if table.percentages(counts[0]).any():
        return totals[0]
    sums = np.bincount(code[rows], np.nan_to_num(table.peek(counts[0]))[rows])
    total, added = sums[totals[0]], sums.sum() - sums[totals[0]]
    are_parts = _are_parts(column, [labels[i] for i in present if i != totals[0]])
    if are_parts and abs(total - added) > _SLACK * total and added < total:
        table.warn(f"its parts add up to {added:,.0f} of the {total:,.0f} that were read", column)
    # Whatever its label, a series that is smaller than the others is not their total.
    return None if total < (1 - _SLACK) * (added if are_parts else sums.max()) else totals[0]


def _are_parts(column: str, labels: list[str]) -> bool:
    """Whether everyone is under exactly one of these labels."""
    others = (_UNKNOWN, _OTHER_SEX)
    known = [label for label in labels if not any(p.fullmatch(plain_words(label)) for p in others)]
    words = set(map(plain_words, known))
    both_sexes = len(known) == 2 and set(map(_sex, known)) == {"male", "female"}
    coded = bool(_SEX.search(header_words(column))) and words in _SEX_CODES
    return both_sexes or coded or {"urban", "rural"} <= words <= _SETTLEMENTS


def _several_series(table: Table, splitting: dict[str, Split], adds: bool) -> InputError:
    column = min(splitting, key=lambda c: (not _TIME.search(header_words(c)), len(splitting[c][0])))
    labels, header = splitting[column][0], table.header(column)
    said = f"column {quoted(header)} splits the rows into {len(labels):,} series: {listed(labels)}"
    added: Answer | None = {"sum_over": [header]} if adds else None
    totals = _totals(labels)
    if re.search(r"\b(?:year|time|period)\b", header_words(column)):
        return table.ask("series", said, {"where": {header: max(labels)}}, added)
    if len(totals) == 1 and not adds:
        return table.ask("series", said, {"where": {header: totals[0]}}, added)
    if len(totals) == 1 and _are_parts(column, [each for each in labels if each not in totals]):
        said += f", and {quoted(totals[0])} is less than the others together"
        return table.ask("series", said, without(header, totals), None)
    if adds and not totals and not _RIVALS.search(header_words(column)):
        return table.ask("series", f"{said}, which may be parts of one count", added, added)
    said += ". Choose one" + table.as_in({"where": {header: labels[0]}})
    return table.ask("series", said, None, added)
