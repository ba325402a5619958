"""A table's columns as text, numbers, counts or dates, read as its declaration says."""

import copy
import datetime
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, field
from itertools import islice
from typing import Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from vaxplan.arrays import Flags, Floats, Ints
from vaxplan.errors import InputError, Problem
from vaxplan.notices import case_key, either, quoted
from vaxplan.tables import numbers
from vaxplan.tables.dates import looks_like_date, read_dates, written_as_dates
from vaxplan.tables.declaration import Answer, Source, factor
from vaxplan.tables.formats.grid import NUMBER, PERCENT, Grid, factorise
from vaxplan.tables.names import community_key, fold, header_key, listed, nearest, suggestion
from vaxplan.tables.numbers import Limits
from vaxplan.tables.questions import Question, Reading

Days = NDArray[np.datetime64]

_SHOWN_PER_COLUMN, _SHOWN = 10, 100  # problems
_SAMPLE = 50  # rows
_DATE_ADVICE = (
    "looks like a date; a spreadsheet has probably changed an age label such as 5-9. "
    "Format the cell as text and type it again"
)
_HIDDEN_COUNT = re.compile(r"< ?(\d\d?)")
# A ward called 1.2 says nothing of the file's decimal mark.
_LABELS = re.compile(r"community|name|label|level|code|fips|tract|ward|(?:\b|_)id\b", re.IGNORECASE)


@dataclass
class _ReadingSoFar:
    """What has been found and chosen so far in a table. Its selections share one."""

    problems: dict[Problem, None] = field(default_factory=dict)
    shown: Counter[str | None] = field(default_factory=Counter)
    hidden: dict[str | None, set[int]] = field(default_factory=dict)
    warnings: dict[str, None] = field(default_factory=dict)
    roles: dict[str, dict[str, None]] = field(default_factory=dict)
    read: dict[str, None] = field(default_factory=dict)  # columns whose cells were required
    inferred: dict[str, str] = field(default_factory=dict)  # roles that only the cells showed
    where: dict[str, str] = field(default_factory=dict)
    treated: dict[str, None] = field(default_factory=dict)


class Table:
    """Named columns. Accessors note problems and give placeholders; `check` raises them all.

    A column that the declaration gives a role goes by that role's name.

    Attributes:
        source: The table as the case declares it.
        file: Its name in messages.
        columns: Those that are not ignored.
        in_file: Every header as it is written.
        titles: The cells of each row above the header.
    """

    def __init__(
        self, source: Source, file: str, grid: Grid, headers: dict[int, str], rows: Ints
    ) -> None:
        self.source, self.declared, self.file = source, source.declared, file
        self.titles: list[list[str]] = []
        self.expected_days: Collection[datetime.date] = ()  # as `read_dates` takes them
        self._grid, self._headers = grid, headers
        self._rows = self._all_rows = rows
        self._record = _ReadingSoFar()
        self._file_marks: list[set[str]] = []  # filled on first use, for every selection
        self._written: dict[str, list[int]] = {}
        for place, header in headers.items():
            self._written.setdefault(header_key(header), []).append(place)
        self.in_file = [headers[places[0]] for places in self._written.values()]
        self._parts = self._declared_columns()
        self.columns = list(self._parts)
        self._names = {header_key(name): name for name in self._parts}

    def _declared_columns(self) -> dict[str, tuple[str, ...]]:
        """Each column's headers. Any other column of a role's name is passed over."""
        declared = self.declared
        named = [header for headers in declared.columns.values() for header in headers]
        scale = [] if declared.scale in (None, "%") or factor(declared.scale) else [declared.scale]
        for header in map(str, [*named, *declared.ignore, *declared.sum_over, *scale]):
            self._place(header)
        for header, uses in Counter(map(header_key, [*named, *declared.ignore])).items():
            if uses > 1:
                raise self.error(f"the column {quoted(header)} is named twice")
        roles = {header_key(headers[0]): role for role, headers in declared.columns.items()}
        hidden = set(map(header_key, [*declared.ignore, *declared.columns, *named]))
        parts = {}
        for header in self.in_file:
            if role := roles.get(header_key(header)):
                places = (self._written[header_key(each)][0] for each in declared.columns[role])
                parts[role] = tuple(self._headers[place] for place in places)
            elif header_key(header) not in hidden:
                parts[header] = (header,)
        return parts

    def __len__(self) -> int:
        return len(self._rows)

    @property
    def row_numbers(self) -> Ints:
        """Each row's number in the file."""
        return self._grid.row_numbers[self._rows]

    @property
    def warnings(self) -> list[str]:
        return list(self._record.warnings)

    @property
    def chosen_by(self) -> list[str]:
        """The headers whose values have chosen the rows."""
        return list(self._record.where)

    def select(self, rows: ArrayLike) -> Self:
        """Some rows, by flags or positions. Problems and warnings stay shared with this table."""
        chosen, selection = np.asarray(rows), copy.copy(self)
        selection._rows = self._rows[chosen] if chosen.size else self._rows[:0]
        return selection

    def sample(self) -> Self:
        """A few rows from the start, the middle and the end, to see what a column holds."""
        starts = np.array([0, len(self) // 2, len(self) - _SAMPLE // 3])[:, None]
        rows = np.unique((starts + np.arange(_SAMPLE // 3)).clip(0, len(self) - 1))
        return self if len(self) <= _SAMPLE else self.select(rows)

    # Choosing columns, and the record of what was chosen

    def find(self, *names: str) -> str | None:
        """The column of the first of these names that the table has."""
        return next(filter(None, (self._names.get(header_key(name)) for name in names)), None)

    def header(self, column: str) -> str:
        """A column's header in the file."""
        return " + ".join(self._parts.get(column, [column]))

    def use(self, role: str, *columns: str, inferred: bool = False) -> None:
        """Record the columns of a role. `inferred` says that no header pointed to them."""
        self._record.roles.setdefault(role, {}).update(dict.fromkeys(columns))
        if inferred:
            self._record.inferred[role] = self.header(columns[0])

    def used_for(self, role: str) -> list[str]:
        return list(self._record.roles.get(role, ()))

    def role_of(self, column: str) -> str:
        """A column that has no role goes by its own name."""
        return next((role for role, own in self._record.roles.items() if column in own), column)

    def is_free(self, column: str) -> bool:
        """Whether a column has no role yet, and has not been read as it stands."""
        record = self._record
        return not (column in record.read or any(column in own for own in record.roles.values()))

    def kept_where(self, header: str, values: Iterable[str]) -> None:
        """Record that only the rows with these values are read."""
        self._record.where[header] = " or ".join(values)

    def treated(self, how: str) -> None:
        """Record something that was done to the counts."""
        self._record.treated[how] = None

    def unclaimed(self, most: int = 60) -> list[str]:
        """The first columns that nothing has been said of or done with."""
        declared = self.declared
        said = [*declared.columns, *declared.sum_over, str(declared.scale), *self._record.where]
        keys = set(map(header_key, said))
        free = (c for c in self.columns if self.is_free(c) and header_key(c) not in keys)
        return list(islice(free, most))

    def reading(self, total: float | None = None, unit: str = "") -> Reading:
        """The record of the columns used, and of these rows. Raises any problems first."""
        self.check()
        record = self._record
        placed = {column for columns in record.roles.values() for column in columns}
        roles = record.roles | {c: {c: None} for c in record.read if c not in placed}
        headers = {
            role: tuple(header for c in columns for header in self._parts.get(c, [c]))
            for role, columns in roles.items()
            if columns
        }
        used = {*record.where, *(header for own in headers.values() for header in own)}
        return Reading(
            self.file,
            self.source.key,
            headers,
            tuple(header for header in self.in_file if header not in used),
            len(self._all_rows),
            len(self),
            dict(record.where),
            None if total is None else float(total),
            unit,
            tuple(record.warnings),
            tuple(record.treated),
        )

    # Cells

    def cells(self, header: str) -> list[str]:
        """The text under a header of the file, even one that is ignored or has a role."""
        cells = self._grid.column(self._place(header), self._rows)
        if (joined := "\0".join(cells)).isascii():
            return cells
        spaced = joined.replace("\u00a0", " ").replace("\u202f", " ")
        return unicodedata.normalize("NFC", spaced).split("\0")

    def text(self, column: str, *, required: bool = True) -> list[str]:
        """A column's text, with its declared codes replaced. Several headers are joined.

        With `required`, an empty cell or a spreadsheet error is a problem.
        """
        if not (name := self._required(column) if required else self.find(column)):
            return [""] * len(self)
        first, *others = map(self.cells, self._parts[name])
        cells = list(map(", ".join, zip(first, *others, strict=True))) if others else first
        if required and ("" in cells or "#" in "".join(cells)):
            faulty = np.array([not cell or numbers.is_sheet_error(cell) for cell in cells])
            self._complain_of(faulty, name, lambda c: f"{numbers.describe(c)}; expected a value")
        return self.decoded(cells, self.role_of(name))

    def labels(self, column: str) -> tuple[list[str], Ints]:
        """A column's distinct cells, which may be empty, and each row's place among them."""
        return factorise(self.text(column, required=False))

    def distinct(self, column: str) -> list[str]:
        """A column's distinct cells, which may be empty, in order of appearance."""
        return list(dict.fromkeys(self.text(column, required=False)))

    def positions(
        self, column: str, names: Sequence[str], explain: Callable[[str], str] | None
    ) -> Ints:
        """Each row's place among some names; -1 for an empty cell or another label.

        Another label is a problem if there is an `explain`, which words it.
        """
        known = {fold(name): at for at, name in enumerate(names)}
        labels, code = self.labels(column)
        for at, label in enumerate(labels):
            if explain and label and fold(label) not in known:
                self.complain(explain(label), row=int(np.argmax(code == at)), column=column)
        return np.array([known.get(fold(label), -1) for label in labels], np.int64)[code]

    def decoded(self, cells: list[str], role: str) -> list[str]:
        """Cells, with the codes that the declaration gives for a role replaced."""
        codes = {community_key(c): meant for c, meant in self.declared.values.get(role, {}).items()}
        if not codes:
            return cells
        meanings = {cell: codes.get(community_key(cell), cell) for cell in set(cells)}
        return list(map(meanings.__getitem__, cells))

    def is_numeric(self, column: str) -> bool:
        """Whether most of a sample of the column's filled cells are numbers."""
        cells = list(filter(None, self.sample().text(column, required=False)))
        return 2 * sum(bool(numbers.any_reading(cell)) for cell in cells) > len(cells)

    def holds_dates(self, column: str) -> bool:
        """Whether most of a sample of the column's filled cells are dates."""
        cells = list(filter(None, self.sample().text(column, required=False)))
        return 2 * sum(written_as_dates(cells)) > len(cells)

    def numbers(
        self,
        column: str,
        *,
        low: float | None = None,
        high: float | None = None,
        whole: bool = False,
        optional: bool = False,
    ) -> Floats:
        """Finite numbers within the bounds; NaN for a faulty cell, or an empty one if optional."""
        return self._added(column, Limits(low, high, whole, optional))

    def counts(
        self,
        column: str,
        *,
        signed: bool = False,
        whole: bool = False,
        optional: bool = False,
        shares: bool = False,
    ) -> Floats:
        """People, households or doses, times any `scale`. A hidden `<5` is its midpoint.

        Args:
            signed: Whether a count may be negative, as a correction is.
            shares: Whether a cell may be a percentage, which is then read as a fraction.

        Raises:
            InputError: With a question, if the table says that it counts in another unit.
        """
        limits = Limits(-1e12 if signed else 0, 1e12, whole, optional, is_count=True)
        if not (name := self.find(column)):
            return self._added(column, limits)  # which notes that it is absent
        scale = self._scale(name)
        values = self._added(name, limits)
        if not shares and (percent := self.percentages(name)).any():
            self._complain_of(percent, name, lambda c: f"{quoted(c)} is a share; expected a count")
        return values * scale

    def peek(self, column: str) -> Floats:
        """A column's numbers, with NaN for the rest. Nothing is complained of or recorded."""
        quiet = copy.copy(self)
        quiet._record = _ReadingSoFar()
        return quiet._added(column, Limits(optional=True, is_count=True))

    def percentages(self, column: str) -> Flags:
        """The cells that have a % sign, or that the declaration gives one."""
        return self.has_percent_sign(column) | (self.declared.scale == "%")

    def has_percent_sign(self, column: str) -> Flags:
        """The cells that are written or formatted with one, and so are read as fractions."""
        cells = self._grid.column(self._place(self._parts[column][0]), self._rows, marked=True)
        if not re.search(f"[%{PERCENT}]", "".join(cells)):
            return np.zeros(len(self), bool)
        return np.array(["%" in cell or PERCENT in cell for cell in cells], bool)

    def dates(self, column: str) -> Days:
        """Days; NaT for a faulty cell."""
        if not (name := self._required(column)):
            return np.full(len(self), "NaT", "datetime64[D]")
        distinct, codes = self.labels(name)
        known = read_dates(distinct)
        if known.ambiguous or any("." in cell for cell in distinct):
            # The rows that were not selected still show the order of day and month.
            everything = copy.copy(self)
            everything._rows = self._all_rows
            known = read_dates(everything.distinct(name), self.expected_days)
        days = np.array([known.days.get(cell) for cell in distinct], "datetime64[D]")[codes]
        ambiguous = np.isin(distinct, known.ambiguous)[codes]
        if len(rows := np.flatnonzero(ambiguous)):
            more = f" and {len(rows) - 1:,} more" if len(rows) > 1 else ""
            self.complain(
                f"{quoted(distinct[codes[rows[0]]])}{more} could be day first or month first, and "
                "the column does not settle which; write dates as year-month-day, such as "
                "2021-03-14",
                row=int(rows[0]),
                column=name,
            )

        def explain(cell: str) -> str:
            return f"{numbers.describe(cell, cause=False)}; expected a date such as 2021-03-14"

        self._complain_of(np.isnat(days) & ~ambiguous, name, explain)
        if known.serial:
            span = f"from {min(known.days.values())} to {max(known.days.values())}"
            self.warn(f"numbers were read as spreadsheet dates, {span}", name)
        return days

    def _added(self, column: str, limits: Limits) -> Floats:
        """The sum of a column's headers. It is empty only where all of them are."""
        if not (name := self._required(column)):
            return np.full(len(self), np.nan)
        first, *others = (self._numbers(header, limits) for header in self._parts[name])
        if not others:
            return first
        return np.where(np.isnan([first, *others]).all(0), np.nan, np.nansum([first, *others], 0))

    def _numbers(self, header: str, limits: Limits) -> Floats:
        cells = self._grid.column(self._place(header), self._rows, marked=True)
        if (values := numbers.plain_numbers(cells)) is None:
            values = self._written_numbers(header, cells, limits)
        coded = np.isin(values, numbers.CENSUS_CODES) if (values < 0).any() else values < 0
        said = f"is the census code for a missing value; expected {limits}"
        self._complain_of(coded, header, lambda cell: f"{cell} {said}")
        refused = ~limits.allow(values) & ~np.isnan(values) & ~coded
        self._complain_of(refused, header, limits.explain)
        values[coded | refused] = np.nan
        return values

    def _written_numbers(self, header: str, cells: list[str], limits: Limits) -> Floats:
        """Numbers with separators, signs or decimal commas, and the cells that are none."""
        distinct, codes = factorise(cells)
        stored = np.array([cell.startswith((NUMBER, PERCENT)) for cell in distinct], bool)[codes]
        distinct = [cell.lstrip(NUMBER + PERCENT) for cell in distinct]
        if limits.is_count and (hidden := [c for c in distinct if _HIDDEN_COUNT.fullmatch(c)]):
            count = sum(map(cells.count, hidden))
            self.warn(f"{count:,} hidden count(s) such as {hidden[0]} read as the midpoint", header)
            distinct = [str(int(c[1:]) // 2) if c in hidden else c for c in distinct]
        readings = np.array(list(map(numbers.read_number, distinct))).reshape(-1, 2)
        point, comma = readings[codes, 0], readings[codes, 1]
        values: Floats = np.where(np.isnan(point), comma, point)
        only_point = np.isnan(comma) & ~np.isnan(point) & ~stored
        only_comma = np.isnan(point) & ~np.isnan(comma)
        if only_point.any() and only_comma.any():
            mixed = "but the column mixes decimal points and decimal commas; expected one kind"
            rarer = min(only_comma, only_point, key=np.sum)
            self._complain_of(rarer, header, lambda cell: f"found {quoted(cell)}, {mixed}")
        if (unsure := ((point < comma) | (comma < point)) & ~stored).any():
            mark = numbers.decimal_mark(
                self._marks(self._place(header)) or self._marks_of_file(),
                self._grid.separator,
                (point[unsure], comma[unsure]),
                limits,
            )
            if mark is None:
                self._complain_of(unsure, header, numbers.explain_ambiguous)
            values[unsure] = {".": point[unsure], ",": comma[unsure], None: np.nan}[mark]
        faulty = np.isnan(point) & np.isnan(comma)
        if limits.optional:
            marked = [cell for cell in distinct if cell.lower() in numbers.NO_VALUE]
            faulty &= ~np.isin(distinct, ["", *marked])[codes]
            if marked:
                self.warn(f"{quoted(marked[0])} was read as an empty cell", header)
        self._complain_of(faulty, header, lambda c: f"{numbers.describe(c)}; expected {limits}")
        return values

    def _marks(self, place: int) -> set[str]:
        """The decimal marks that a column's typed cells prove, in all of the file's rows."""
        cells = set(self._grid.column(place, self._all_rows, marked=True))
        return numbers.proven_marks(c for c in cells if not c.startswith((NUMBER, PERCENT)))

    def _marks_of_file(self) -> set[str]:
        """Those of the other columns. Between commas, a decimal comma is too odd to carry over."""
        if not self._file_marks:
            places = (at for at, header in self._headers.items() if not _LABELS.search(header))
            self._file_marks.append(set().union(*map(self._marks, places)))
        marks = self._file_marks[0]
        return {".", ","} if self._grid.separator == "," and "," in marks else marks

    def _scale(self, column: str) -> Floats | float:
        """What each count is multiplied by. Asks, if the table names a unit and the case none."""
        scale = self.declared.scale
        if scale is None:
            self._ask_for_unit(column)
            return 1.0
        if scale == "%":
            self.treated("read as percentages")
            return np.where(self.has_percent_sign(column), 1, 0.01)
        if (times := factor(scale)) != 1:
            self.treated(f"times {scale if times else quoted(str(scale))}")
        if times:
            return times
        distinct, codes = factorise(self.decoded(self.cells(str(scale)), "scale"))
        factors = np.array([max(numbers.any_reading(c), default=0.0) for c in distinct])[codes]
        self._complain_of(factors <= 0, str(scale), lambda c: f"{quoted(c)} is no number above 0")
        return factors

    def _ask_for_unit(self, column: str) -> None:
        header = self.header(column)
        unit = next((h for h in numbers.UNIT_HEADERS if header_key(h) in self._written), "")
        unit = "" if header_key(unit) in map(header_key, self.declared.ignore) else unit
        kinds = list(dict.fromkeys(filter(None, self.cells(unit)))) if unit else []
        titles = [cell for row in self.titles for cell in row]
        in_ones = {"scale": 1}
        if multiple := numbers.multiple_in([header, *kinds, *titles]):
            said = f"it says {quoted(multiple[0])}, so its counts may be in {multiple[1]:,}s"
            if len(kinds) > 1:
                each = {kind: (numbers.multiple_in([kind]) or ("", 1))[1] for kind in kinds}
                raise self.ask("unit", said, {"scale": unit, "values": {"scale": each}}, in_ones)
            raise self.ask("unit", said, {"scale": multiple[1]}, in_ones)
        if rate := next(filter(numbers.says_rate, [header, *kinds]), None):
            raise self.ask("unit", f"{quoted(rate)} is a rate; expected counts", None, in_ones)
        sizes = [c for c in self.unclaimed() if numbers.says_pack_size(c)]
        packs = next(filter(numbers.says_packs, [header, *kinds]), None)
        if packs or (sizes and "dose" not in fold(header)):
            said = f"it says {quoted(packs or sizes[0])}, so it may count packs, not doses"
            if sizes and len(kinds) < 2 and self.is_numeric(sizes[0]):
                raise self.ask("unit", said, {"scale": sizes[0]}, in_ones)
            each = {kind: 10 if numbers.says_packs(kind) else 1 for kind in kinds}
            example = {"scale": unit, "values": {"scale": each}} if kinds[1:] else {"scale": 10}
            said += ". Give the doses in a pack" + self.as_in(example)
            raise self.ask("unit", said, None, in_ones)

    # Problems, questions and warnings

    def error(self, message: str, remedy: str | None = None) -> InputError:
        """A fault of the whole table, to raise."""
        return InputError(message, self.file, remedy=remedy)

    def ask(
        self, code: str, message: str, likeliest: Answer | None, literal: Answer | None
    ) -> InputError:
        """A question to raise. Faults that are already known come first, as they may be its cause.

        Args:
            code: The kind of question.
            likeliest: The keys that are most likely to answer it; None if only the user can know.
            literal: The keys that read the table as it stands; None if it cannot be.
        """
        self.check()
        if likeliest and self._record.inferred:
            columns = self._record.inferred | likeliest.get("columns", {})
            likeliest = {**likeliest, "columns": columns}
        asked = Question(
            message, self.file, code=code, source=self.source, likeliest=likeliest, literal=literal
        )
        return InputError([asked])

    def as_in(self, answer: Answer) -> str:
        """The end of a sentence that shows where some keys go."""
        line = self.declared.answered(answer)
        return either(f", as in {line}", ", in " + case_key(f"table.{next(iter(answer))}"))

    def complain(self, message: str, *, row: int | None = None, column: str | None = None) -> None:
        """Note a problem. `row` counts this table's rows from 0."""
        record = self._record
        number = None if row is None else int(self._grid.row_numbers[self._rows[row]])
        problem = Problem(message, self.file, row=number, column=column and self.header(column))
        if row is not None and problem not in record.problems:
            if record.shown[column] >= _SHOWN_PER_COLUMN:
                record.hidden.setdefault(column, set()).add(int(self._rows[row]))
                return
            record.shown[column] += 1
        record.problems[problem] = None

    def warn(self, message: str, column: str | None = None) -> None:
        """Say, once, what was left out or mended under a stated rule."""
        where = f"column {quoted(self.header(column))}: " if column else ""
        self._record.warnings[f"{self.file}: {where}" + message] = None

    def reject_unknown(self, known: Collection[str]) -> None:
        """Complain of every other column, suggesting the nearest name."""
        keys = set(map(header_key, known))
        absent = [name for name in known if not self.find(name)]
        for header in self.unclaimed(len(self.columns)):
            if header_key(header) in keys:
                continue
            if looks_like_date(header):
                self.complain(f"the header {quoted(header)} {_DATE_ADVICE}")
                continue
            hint = f"expected one of {listed(known)}"
            if len(self._record.problems) < _SHOWN:
                among = absent if nearest(header, absent) else known
                hint = suggestion(header, among, hint, clause=True)
            self.complain(f"unknown column {quoted(header)}; {hint}" + self.if_unwanted(header))

    def if_unwanted(self, column: str) -> str:
        """The end of a message about a stray column, in a table that a case names."""
        return self.source.key and " (or pass over it" + self.as_in({"ignore": [column]}) + ")"

    def check(self) -> None:
        """Raise every problem so far as one error."""
        problems = list(self._record.problems)
        for column, rows in self._record.hidden.items():
            more = f"{len(rows):,} more rows have problems"
            problems.append(Problem(more, self.file, column=column))
        if (rest := len(problems) - _SHOWN) > 0:
            problems[_SHOWN:] = [Problem(f"and {rest:,} more problems", self.file)]
        if problems:
            raise InputError(problems)

    def _required(self, column: str) -> str | None:
        """The column of this name, which is recorded as read. Its absence is a problem."""
        if name := self.find(column):
            self._record.read[name] = None
            for header in self._parts[name]:
                self._check_unique(header)
            return name
        dated = next(filter(looks_like_date, self.columns), None)
        hint = f"the columns are {listed(self.columns)}"
        if dated and column[:1].isdigit():
            hint = f"the header {quoted(dated)} {_DATE_ADVICE}"
        elif close := nearest(column, self.columns):
            hint = f"is it {quoted(close)}?"
        self.complain(f"there is no column {quoted(column)}; {hint}")
        return None

    def _check_unique(self, header: str) -> None:
        first, *others = self._written[header_key(header)]
        for other in others:
            if self._grid.column(other, self._rows) != self._grid.column(first, self._rows):
                self.complain(
                    f"{len(others) + 1} columns are headed {quoted(self._headers[first])} "
                    f"(columns {first + 1} and {other + 1}); keep one"
                )

    def _place(self, header: str) -> int:
        if places := self._written.get(header_key(header)):
            return places[0]
        every = f"the columns are {listed(self.in_file)}"
        hint = suggestion(header, self.in_file, every, clause=True)
        raise self.error(f"there is no column {quoted(header)}; {hint}")

    def _complain_of(self, faulty: Flags, column: str, explain: Callable[[str], str]) -> None:
        """Note a problem with each faulty cell of a column, or under a header."""
        rows = np.flatnonzero(faulty)
        shown, rest = rows[:_SHOWN_PER_COLUMN], rows[_SHOWN_PER_COLUMN:]
        cells = self.select(shown).cells(self._parts.get(column, [column])[0]) if len(rows) else []
        for row, cell in zip(shown.tolist(), cells, strict=True):
            self.complain(explain(cell), row=row, column=column)
        if len(rest):
            self._record.hidden.setdefault(column, set()).update(self._rows[rest].tolist())
