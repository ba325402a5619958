"""The roles that a kind of table has columns for, and choosing the column of each."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal

from vaxplan.errors import InputError
from vaxplan.notices import quoted
from vaxplan.phrases import joined
from vaxplan.tables.names import header_words, listed
from vaxplan.tables.numbers import says_pack_size, says_rate
from vaxplan.tables.table import Table

Fits = Callable[[str], bool]  # whether a column's cells could be what a role needs
Misfit = Callable[[str], str | None]  # why they are not, if they are not

# Numbers that label a row, or give a share or an error, and so are never a count.
_NO_MEASURE = re.compile(
    r"\b(?:p?code|id|fips|no|lot|batch|year|quarter|month|week|day|time|period|date|sex|percent\w*"
    r"|pct|share|rate|moe|price|cost|lat\w*|lon\w*)\b|%"
)


def _key(header: str) -> str:
    return header_words(header).replace(" ", "")


@dataclass(frozen=True)
class Role:
    """Something that a reader needs a column for.

    Attributes:
        name: As `columns` spells it.
        what: As a message says it.
        headers: Those that say so plainly, in order of preference.
        hints: A pattern that finds a looser match in a header's words.
        never: One that rules a column out, unless its header is among `headers`.
        holds: What its cells are.
        vague: Those of `headers` that say little, so that any other such column is a rival.
        together: Headers that a known layout has side by side, and so are no rivals.
        parts: A pattern for headers that are parts of the whole, and are likely to be added up.
    """

    name: str
    what: str
    headers: tuple[str, ...]
    hints: str = "(?!)"
    never: str = "(?!)"
    holds: Literal["labels", "numbers", "dates"] = "labels"
    vague: tuple[str, ...] = ()
    together: tuple[str, ...] = ()
    parts: str = "(?!)"

    def is_named_by(self, column: str) -> bool:
        return _key(column) in map(_key, (self.name, *self.headers))

    def is_hinted_by(self, column: str) -> bool:
        words = header_words(column)
        return bool(re.search(self.hints, words)) and not re.search(self.never, words)

    def is_vague(self, column: str) -> bool:
        return _key(column) in map(_key, self.vague)

    def has_parts(self, *columns: str) -> bool:
        return all(re.search(self.parts, header_words(column)) for column in columns)

    def leaves_room(self, column: str) -> bool:
        """Whether a header that does not point to the role could still be its column's."""
        words = header_words(column)
        no_count = _NO_MEASURE.search(words) or says_rate(column) or says_pack_size(column)
        return not (re.search(self.never, words) or (self.holds == "numbers" and no_count))

    def candidates(self, table: Table) -> list[str]:
        """The columns whose headers point to the role, best first; only its own, if it is named."""
        if self.name in table.declared.columns:
            return [self.name]
        free = [column for column in table.columns if column not in table.declared.columns]
        by_key = {_key(column): column for column in reversed(free)}
        plain = filter(None, (by_key.get(_key(header)) for header in self.headers))
        return list(dict.fromkeys([*plain, *filter(self.is_hinted_by, free)]))


@dataclass(frozen=True)
class TableKind:
    """A kind of table that a case may name. It drives reading, the page and the manual.

    Attributes:
        label: What the page calls it.
        layout: A sentence or two on how to lay it out.
        roles: Those that `columns` may name.
        open_roles: Which other names are roles too, such as each age band; and an example.
        keys: The keys of a declaration that apply to it, beyond those of every table.
        nested: Whether its rows may hold subtotals, which its reader then looks for.
        several: Whether its key takes a list of tables.
    """

    label: str
    layout: str
    roles: tuple[Role, ...] = ()
    open_roles: Callable[[str], object] = lambda _: False
    keys: tuple[str, ...] = ()
    nested: bool = False
    several: bool = False

    @property
    def headers(self) -> list[str]:
        """Those that help to find the header row."""
        return [header for role in self.roles for header in role.headers]


def choose(
    table: Table,
    role: Role,
    others: Sequence[Role] = (),
    *,
    required: bool = False,
    fits: Fits | None = None,
    misfit: Misfit = lambda _: None,
) -> str | None:
    """The one column that plainly fills a role, which is recorded; None if nothing could.

    Args:
        others: The table's roles. A column that points to another is no rival for this one.
        required: Whether a column of numbers with any header is better than none.
        fits: A test of the cells, in place of the one for what the role holds.
        misfit: Why a column's cells are unlikely to be what is wanted.

    Raises:
        InputError: With a question, if it could be another column; or if a required one is absent.
    """
    if role.name in table.declared.columns:
        table.use(role.name, role.name)
        return role.name
    fits = fits or {"dates": table.holds_dates, "numbers": table.is_numeric}.get(role.holds)
    found = [c for c in role.candidates(table) if table.is_free(c)]
    found = [c for c in found if role.is_named_by(c) or fits is None or fits(c)]
    plain = bool(found) and role.is_named_by(found[0]) and not role.is_vague(found[0])
    in_doubt = role.holds == "dates" or not plain
    unnamed = []
    if fits and in_doubt and (found or required or role.holds != "numbers"):
        spoken_for = {c for other in others if other is not role for c in other.candidates(table)}
        free = (c for c in table.unclaimed() if c not in {*found, *spoken_for})
        unnamed = [c for c in free if role.leaves_room(c) and fits(c) and not misfit(c)]
    if not (found or unnamed):
        if required:
            raise _absent(table, role)
        return None
    best, *rest = *found, *unnamed
    rivals = [c for c in rest if _is_rival(table, role, best, c) and not misfit(c)]
    fault = misfit(best)
    if not (rivals or fault or (role.holds == "numbers" and not found)):
        table.use(role.name, best, inferred=not found)
        return best
    raise _which(table, role, best, rivals, fault)


def require(
    table: Table,
    role: Role,
    others: Sequence[Role] = (),
    *,
    fits: Fits | None = None,
    misfit: Misfit = lambda _: None,
) -> str:
    """As `choose`, for a role that the table must fill."""
    return choose(table, role, others, required=True, fits=fits, misfit=misfit) or role.name


def _is_rival(table: Table, role: Role, best: str, other: str) -> bool:
    if role.has_parts(best, other):
        return True
    if {_key(best), _key(other)} <= set(map(_key, role.together)):
        return False
    ours, theirs = (table.text(column, required=False) for column in (best, other))
    if role.holds == "dates" and not role.is_named_by(other):
        # One date throughout says when the file was made, and a week has a first and a last day.
        is_stamp = len(set(theirs)) == 1 < len(set(ours))
        if is_stamp or re.search(r"\b(?:start|end|ending|week)\b", header_words(other)):
            return False
    return ours != theirs


def _which(table: Table, role: Role, best: str, rivals: list[str], fault: str | None) -> InputError:
    def naming(columns: str | list[str]) -> dict[str, object]:
        return {"columns": {role.name: columns}}

    as_it_stands = naming(best)
    if fault:
        said = f"column {quoted(best)} {fault}, so it may not be {role.what}"
        said += f"; {listed(rivals)} could be" if rivals else ""
        return table.ask("column", said, naming(rivals[0]) if rivals else None, as_it_stands)
    if not rivals:
        said = f"no header says {role.what}, but {quoted(best)} could hold them"
        return table.ask("column", said, as_it_stands, as_it_stands)
    every = [best, *rivals]
    said = f"{joined([quoted(column) for column in every], most=8)} could each be {role.what}"
    if role.has_parts(*every):
        return table.ask("column", said + ", or parts of them", naming(every), as_it_stands)
    telling = (
        c for c in every if role.is_named_by(c) or (role.holds != "dates" and role.is_hinted_by(c))
    )
    likeliest = next((column for column in telling if not role.is_vague(column)), best)
    return table.ask("column", said, naming(likeliest), as_it_stands)


def _absent(table: Table, role: Role) -> InputError:
    table.check()
    headed = joined([*map(quoted, role.headers[:4])], "or")
    return table.error(
        f"expected a column of {role.what}, headed {headed}; the columns are "
        f"{listed(table.columns)}. Say which" + table.as_in({"columns": {role.name: "HEADER"}})
    )
