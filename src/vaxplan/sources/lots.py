"""A campaign's lots of vaccine: the deliveries, and a count of the stock."""

import re
from dataclasses import replace

import numpy as np

from vaxplan.arrays import Floats, Ints
from vaxplan.limits import MAX_LOTS
from vaxplan.notices import notice, quoted
from vaxplan.sources.communities import COMMUNITY, community_column
from vaxplan.sources.dated import ANY, NEVER, DatedColumns, DatedCounts, Frame
from vaxplan.tables.names import fold, listed, suggestion
from vaxplan.tables.questions import Reading
from vaxplan.tables.roles import Role, TableKind, choose, require
from vaxplan.tables.series import DATE, SERIES_KEYS
from vaxplan.tables.table import Days, Table

DOSES = "doses"
NO_DOSES = DatedCounts.of(np.zeros(0, "datetime64[D]"), {DOSES: np.zeros(0)})
NO_COUNT = r"\bper\b|pct|percent|rate|price|cost|\bsize\b"

BRAND = Role(
    "brand",
    "the brand",
    ("brand", "product", "vaccine", "manufacturer", "vaccine name", "vaccine type"),
    r"\b(?:product|brand|vaccine|manufacturer)\b",
    r"\b(?:doses?|date|lot|batch)\b",
)
_EXPIRES = Role(
    "expires",
    "the dates of expiry",
    ("expires", "expiry", "expiry date", "expiration date", "use by"),
    r"expir|\bexp\b|use by|best before|valid (?:un)?til",
)
_LOT = Role(
    "lot",
    "the lot",
    ("lot", "batch", "lot number", "batch number"),
    r"\b(?:lot|batch)\b",
    _EXPIRES.hints + r"|doses|\bsize\b",
)
_ARRIVAL = replace(
    DATE,
    headers=(*DATE.headers, "delivery date", "arrival date", "date delivered", "date received"),
    hints=r"\bdate|arriv",
    never=_EXPIRES.hints,
)
_DOSES = Role(
    DOSES,
    "doses",
    ("doses", "delivered", "quantity"),
    r"dose|amount",
    NO_COUNT,
    "numbers",
    vague=("quantity",),
    parts=r"first|second|\b[12] (?:st|nd)\b|\bdoses? [12]\b",
)
_IN_HAND = replace(_DOSES, headers=("doses", "stock", "quantity"), hints=r"dose|stock|hand|balance")
DELIVERIES = TableKind(
    "Deliveries",
    "Columns date and doses, and brand and expires if they differ.",
    (_ARRIVAL, _DOSES, BRAND, _EXPIRES, _LOT),
    keys=SERIES_KEYS,
)
STOCK = TableKind(
    "Doses in hand",
    "A column doses, and any of brand, expires and community. The depot's rows name no community.",
    (_IN_HAND, BRAND, _EXPIRES, _LOT, COMMUNITY),
    keys=SERIES_KEYS,
)

_DEPOT = re.compile(r"^$|\b(?:depot|store|warehouse)\b")
_STEADY_ROWS = 6
_ODD_DELIVERY = 100, 10  # times the usual delivery, and doses for each person


def brand_column(table: Table, frame: Frame) -> str | None:
    """The column of brands, which its header or its cells show. None if the case lists none."""
    names = set(map(fold, frame.brands))

    def holds_brands(column: str) -> bool:
        found = set(map(fold, table.distinct(column)))
        return bool(names & found) or (BRAND.is_hinted_by(column) and not table.is_numeric(column))

    return choose(table, BRAND, fits=holds_brands) if names else None


def brands_of(table: Table, column: str | None, frame: Frame) -> Ints:
    """Each row's brand, or `ANY`."""
    if column is None:
        return np.full(len(table), ANY)

    def explain(label: str) -> str:
        hint = suggestion(label, frame.brands, f"they are {listed(frame.brands)}", clause=True)
        return f"{quoted(label)} is not one of the case's brands; {hint}"

    return table.positions(column, frame.brands, explain)


def read_deliveries(
    table: Table, frame: Frame, two_doses: bool, people: float
) -> tuple[DatedCounts, Reading]:
    """Lots by the date that they arrive. Raises InputError for a bad cell, or with a question."""
    table, rows = _lots(DatedColumns.of(table, DELIVERIES, frame), DELIVERIES, two_doses)
    for row in np.flatnonzero(rows.expires < rows.dates).tolist():
        fault = f"it expires on {rows.expires[row]}, before it arrives on {rows.dates[row]}"
        table.complain(fault, row=row, column=table.used_for(_EXPIRES.name)[0])
    table.check()
    doses, (times, each) = rows.total, _ODD_DELIVERY
    others = np.delete(doses, doses.argmax())
    usual = np.median(others[others > 0]) if others.any() else np.inf
    if doses.max() > max(times * usual, each * people) and not table.declared.scale:
        said = (
            f"row {table.row_numbers[doses.argmax()]}, of {doses.max():,.0f} doses, is "
            f"{doses.max() / usual:,.0f} times the usual delivery, and "
            f"{doses.max() / people:,.0f} for each person. Correct it, if it is a slip"
        )
        raise table.ask("out-of-scale", said, None, {"scale": 1})
    return rows, table.reading(doses.sum(), "doses")


def read_stock(table: Table, frame: Frame) -> tuple[DatedCounts, Reading]:
    """Lots by who holds them, where the depot is `ANY`. They have no date."""
    holder = community_column(table, frame.places, required=False)
    undated = DatedColumns(table, frame, np.full(len(table), NEVER))
    table, rows = _lots(undated, STOCK, True, holder)
    if holder:
        cells = table.text(holder, required=False)
        found = frame.places.find_all(cells)
        for row in np.flatnonzero(found < 0).tolist():
            if not _DEPOT.search(fold(cells[row])):
                fault = f"{frame.places.why_unknown(cells[row])}. For the depot, leave it empty"
                table.complain(fault, row=row, column=holder)
        rows = replace(rows, community=np.maximum(found, ANY))
    return rows, table.reading(rows.total.sum(), "doses")


def _lots(
    columns: DatedColumns, kind: TableKind, two_doses: bool, holder: str | None = None
) -> tuple[Table, DatedCounts]:
    table, frame = columns.table, columns.frame
    if len(table) > MAX_LOTS:
        raise table.error(f"its {len(table):,} rows are past the limit of {MAX_LOTS:,} lots")
    expiry, brand = choose(table, _EXPIRES, kind.roles), brand_column(table, frame)
    column = require(table, next(role for role in kind.roles if role.name == DOSES), kind.roles)
    if two_doses and not frame.brands:
        _check_one_brand(table)
    labels = list(filter(None, [brand, expiry, choose(table, _LOT, kind.roles), holder]))
    table, rows = columns.counted({DOSES: column}, labels, shown_new=_levels_off)
    if expiry:
        stated = np.array(list(map(bool, table.text(expiry, required=False))))
        rows.expires[stated] = table.select(stated).dates(expiry)
    return table, replace(rows, brand=brands_of(table, brand, frame))


def _levels_off(dates: Days, doses: Floats) -> bool:
    """Whether a supply grows to a steady level. As running totals, its last rows would be empty."""
    last = doses[np.argsort(dates, kind="stable")][-_STEADY_ROWS:]
    return len(last) == _STEADY_ROWS and len(set(last)) == 1


def _check_one_brand(table: Table) -> None:
    for column in filter(BRAND.is_hinted_by, table.unclaimed()):
        if len(kinds := set(table.distinct(column)) - {""}) > 1:
            said = notice(
                "column {column} has {kinds}, and one's first doses would get another's second. "
                "List them under `brands`",
                column=quoted(column),
                kinds=listed(sorted(kinds)),
            )
            raise table.ask("products", said, None, {"sum_over": [column]})
