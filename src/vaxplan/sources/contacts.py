"""Contact matrices in the layouts in which they are published, brought to a case's age groups."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from vaxplan.arrays import Flags, Floats, ratio
from vaxplan.errors import InputError
from vaxplan.limits import MAX_CONTACT_BANDS
from vaxplan.notices import quoted
from vaxplan.phrases import joined
from vaxplan.sources.bands import OLDEST, date_hint, parse_band, span
from vaxplan.tables.ages import Span, lowest_age, years
from vaxplan.tables.declaration import Answer, Source
from vaxplan.tables.formats.grid import factorise
from vaxplan.tables.margins import find_header
from vaxplan.tables.matrix import read_matrix
from vaxplan.tables.names import fold, header_key, listed
from vaxplan.tables.numbers import any_reading
from vaxplan.tables.questions import Reading
from vaxplan.tables.reader import expected_headers, open_grid, table_at
from vaxplan.tables.roles import Role, TableKind, choose, require
from vaxplan.tables.rows import settle_splits
from vaxplan.tables.table import Table

_OF_CONTACT = r"cont?act(?!or|er)"
_MEANS = "contacts", "mean contacts", "mean number of contacts", "number of contacts", "mean"
_MATRIX_ROLES = (
    Role("age", "people's ages", ("age", "age group"), r"\bage|partic|contact[oe]r", _OF_CONTACT),
    Role("contact_age", "their contacts' ages", ("contact age", "contact age group"), _OF_CONTACT),
    Role("contacts", "the contacts", (*_MEANS, "value"), holds="numbers"),
)
CONTACT_MATRIX = TableKind(
    "Contact matrix",
    "Contacts outside the home, by age. Choose several together, such as school and work, to add "
    "them up.",
    _MATRIX_ROLES,
    keys=("repeats", "transposed", "per_pair"),
    several=True,
)
_AGE = Role("age", "ages", ("lower age limit", "age group", "group name", "age", "ages", "band"))
_COUNT = Role(
    "count",
    "people",
    ("population", "people", "pop", "residents", "value", "count", "n", "total"),
    holds="numbers",
)
CONTACT_POPULATION = TableKind(
    "People where the matrix was made",
    "By age. Without it, your own communities' ages are used.",
    (_AGE, _COUNT),
    parse_band,
    keys=("sum_over", "scale", "repeats"),
)

# The bands and their width, by the number of rows: Prem et al. 2017 and Mistry et al. 2021.
PUBLISHED_BANDS = {16: ("five-year bands to 75+", 5), 85: ("single years to 84+", 1)}
_SURELY_YEARS = 60  # rows; fewer that are numbered 0, 1, 2 were numbered by a program
_SAME = "the case's age groups"
_PREFIX = re.compile(r"^(?:contact[._ ]?)?age[._ ]?group[._ ]?", re.IGNORECASE)
_NUMBERED = re.compile(r"(?:[xv]|col(?:umn)? ?|\[,|\[)?(\d+)(?:,?\])?")
_FROM_R = re.compile(r"x?\.?(\d+)(?:\.+(?:\d+|inf)?\.?)?")  # R makes X.0.5. of [0,5)

OPEN_BAND_END, OPEN_BAND_YEARS = 90, 5  # it stops before 90, or 5 years past the highest start
_YEARS = MAX_CONTACT_BANDS + OPEN_BAND_YEARS
_ROUNDING = 1e-3  # of the largest entry: what subtracting one rounded matrix from another leaves
# How far a matrix is from reciprocal, as `_imbalance` measures it.
_NEARLY_RECIPROCAL, _FAR_FROM_RECIPROCAL = 0.05, 0.5
_FEW = 0.2  # contacts in a row
_FAR_MORE = 1.5
_MOST_CONTACTS = 1e15


@dataclass(frozen=True)
class Bands:
    """The ages that the rows of a file stand for, youngest first."""

    starts: tuple[int, ...]  # empty where the rows are the case's age groups, in its order
    last: int | None  # the oldest age, unless the top band is open
    reading: str  # how the rows were understood


@dataclass(frozen=True, eq=False)
class ByAge:
    """A square matrix, or a count for each band, with the table that it came from."""

    table: Table
    values: Floats
    bands: Bands


def read_contact_matrix(source: Source, age_groups: Sequence[str]) -> ByAge:
    """A matrix with a row for each band, labelled or not, or a row for each pair of bands.

    Raises `InputError` if it is not square, a cell is no number, or its bands cannot be told.
    """
    groups = set(map(_group_key, age_groups))

    def is_band(cell: str) -> bool:
        return not any_reading(cell) and (_group_key(cell) in groups or _ages(cell) is not None)

    matrix = read_matrix(source, CONTACT_MATRIX, is_band, MAX_CONTACT_BANDS**2)
    table, count = matrix.table, len(matrix.rows)
    pairs = np.unique(matrix.row * len(matrix.columns) + matrix.column)
    if not count**2 == len(matrix.columns) ** 2 == len(pairs) == len(matrix.values):
        raise table.error(
            f"the matrix has {count:,} row(s) and {len(matrix.columns):,} column(s) of numbers; "
            "expected a square one, or exactly one row for each pair of bands"
        )
    values = np.empty((count, count))
    values[matrix.row, matrix.column] = matrix.values
    labelled = [s for s in (matrix.rows, matrix.columns) if any(s) and not _only_numbered(s)]
    sides = [_bands(labels, count, age_groups, table.file) for labels in labelled or [[]]]
    (bands, row_order), (across, column_order) = sides[0], sides[-1]
    if bands.starts != across.starts or (not bands.starts and bands != across):
        fault = f"the rows are {listed(labelled[0])}, but the columns are {listed(labelled[1])}"
        raise table.error(f"{fault}; expected the same bands")
    if bands.starts and bands.starts[-1] > OLDEST:
        table.warn(f"its bands were read as years of age, though they run to {bands.starts[-1]}")
    rows = table.select(np.unique(matrix.table_row))
    return ByAge(rows, values[np.ix_(row_order, column_order)], bands)


def read_population(source: Source, age_groups: Sequence[str]) -> ByAge:
    """People by age: a column of counts, with or without one of ages; or a row of them.

    Raises `InputError` if a count is faulty, or the columns or the bands cannot be told.
    """
    expect = expected_headers(source, CONTACT_POPULATION)
    grid, file = open_grid(source, expect)
    top = find_header(grid, expect)[0]
    header = grid.row(top)
    unheaded = len(header) <= 2 and header[0] and any_reading(header[-1])
    if unheaded and not _AGE.is_named_by(header[0]):
        names = dict(enumerate([_AGE.name, _COUNT.name][-len(header) :]))
        table = Table(source, file, grid, names, np.arange(top, len(grid)))
    else:
        table = table_at(grid, file, source, top, CONTACT_POPULATION)
    across = [c for c in table.columns if not any_reading(c) and parse_band(c)]
    if len(across) > 1:
        kept = settle_splits(table, np.zeros(len(table), np.int64), across, besides=across).kept
        table, labels = table.select(kept), across
        people = np.array([table.counts(column).sum() for column in across])
        table.use(_AGE.name, *across)
    else:
        table, labels, people = _people_down(table)
    table.check()
    bands, order = _bands(labels, len(people), age_groups, file)
    return ByAge(table, people[order], bands)


def _people_down(table: Table) -> tuple[Table, list[str], Floats]:
    """The rows that are read, their ages if they give any, and the people of each."""
    plain = len(table.columns) <= 2 and not _COUNT.candidates(table)
    age = choose(table, _AGE) or (table.columns[0] if len(table.columns) == 2 else None)
    count = table.columns[-1] if plain else require(table, _COUNT, [_AGE])
    if count == age or (age is None and len(table.columns) > 2):
        fault = 'expected a column of ages and one of people; head them "age" and "population"'
        raise table.error(fault)
    table.use(_COUNT.name, count)
    people = table.counts(count)
    if age is None:
        return table, [], people
    table.use(_AGE.name, age)
    labels, code = factorise(table.text(age))
    table.check()
    parts = settle_splits(table, code, [count])
    if len(labels) * len(parts.names) < parts.kept.sum():
        raise table.error("the bands overlap; expected each age once")
    return table.select(parts.kept), labels, np.bincount(code, people * parts.kept).astype(float)


def _only_numbered(labels: Sequence[str]) -> bool:
    """Whether labels only count, as X1 to X16 and the row names of R and pandas do."""
    found = ((_NUMBERED.fullmatch(fold(label)), label) for label in labels)
    numbers = [int(match[1][:9]) if match else _whole(label) for match, label in found]
    from_zero = numbers == list(range(len(labels))) and len(labels) < _SURELY_YEARS
    return from_zero or numbers == list(range(1, len(labels) + 1))


def _ages(label: str) -> Span | None:
    """As `years`, but a lone number is only where a band starts."""
    if (start := _whole(label)) is not None:
        return (start, None) if start >= 0 else None
    label = _PREFIX.sub("", label)
    if found := _FROM_R.fullmatch(fold(label)[:20]):
        return int(found[1]), None
    return years(label)


def _whole(cell: str) -> int | None:
    readings = any_reading(cell)
    return int(readings[0]) if len(readings) == 1 and readings[0].is_integer() else None


def _group_key(label: str) -> str:
    return header_key(_PREFIX.sub("", label))


def _bands(
    labels: Sequence[str], count: int, age_groups: Sequence[str], file: str
) -> tuple[Bands, list[int]]:
    """What the rows stand for, and the order that sorts them so. There may be no labels."""
    as_given, groups = list(range(count)), list(map(_group_key, age_groups))
    if not any(labels) or _only_numbered(labels):
        if count == len(groups):
            return Bands((), None, "the case's age groups, in their order"), as_given
        if count not in PUBLISHED_BANDS:
            raise InputError(
                f"the ages of its {count:,} rows cannot be told. Label them, as in 0-4 and 75+; "
                "with no labels, 16 rows are five-year bands, 85 are single years, and "
                f"{len(groups)} are the case's age groups",
                file,
            )
        reading, step = PUBLISHED_BANDS[count]
        return Bands(tuple(range(0, count * step, step)), None, reading), as_given

    keys = list(map(_group_key, labels))
    if sorted(keys) == sorted(groups):
        return Bands((), None, _SAME), list(map(keys.index, groups))
    ages = [found for found in map(_ages, labels) if found and found[0] < MAX_CONTACT_BANDS]
    if len(ages) < count:
        odd = next(label for label in labels if _ages(label) not in ages)
        raise InputError(
            date_hint(odd)
            or f"the ages of the band {quoted(odd)} cannot be told; expected labels such as 0-4, "
            f"[5,10) and 75+, or the case's age groups, {listed(age_groups)}",
            file,
        )
    order = sorted(as_given, key=lambda row: ages[row][0])
    for younger, older in pairwise(order):
        (first, last), start = ages[younger], ages[older][0]
        # Some write 0-5, 5-10 for [0,5), [5,10).
        if first == start or last not in (None, start - 1, start):
            pair = f"{quoted(labels[younger])} and {quoted(labels[older])}"
            fault = "leave a gap" if last is not None and first < start > last else "overlap"
            raise InputError(f"the bands {pair} {fault}; expected each age once", file)
    starts = tuple(ages[row][0] for row in order)
    own = [years(group) for group in age_groups]
    ranges = _ranges(starts, last := ages[order[-1]][1])
    if count == len(own) and set(own) == set(ranges):
        return Bands((), None, _SAME), [order[ranges.index(one)] for one in own if one]
    if count == len(groups) and not any(re.search(r"\d", group) for group in age_groups):
        paired = (f"{labels[row]} is {group}" for row, group in zip(order, age_groups, strict=True))
        return Bands((), None, f"the case's age groups: {', '.join(paired)}"), order
    youngest = span(starts[0], starts[1] - 1 if count > 1 else last or OLDEST)
    reading = f"{count} bands, from {youngest} to {span(starts[-1], last or OLDEST)}"
    return Bands(starts, last, reading), order


@dataclass(frozen=True, eq=False)
class ContactMatrix:
    """Who meets whom, by a case's age groups."""

    per_pair: Floats  # contacts between one person of each group; symmetric, and not yet scaled
    notes: tuple[str, ...]  # what was read and assumed, in plain words
    warnings: tuple[str, ...]
    readings: tuple[Reading, ...] = ()


def read_contacts(
    matrices: Sequence[Source],
    weights: Sequence[float],
    population: Source | None,
    age_groups: Sequence[str],
    people: Floats,
) -> ContactMatrix:
    """Add up contact matrices, and bring them to the case's age groups.

    Args:
        matrices: Files whose entries are the contacts that one person of the row's band has with
            people of the column's band.
        weights: One for each matrix. A negative one subtracts it.
        population: A file of the people among whom the matrices were measured; or else `people`.
        age_groups: The case's labels.
        people: The case's people in each age group, all communities together.

    Returns:
        Contacts per pair of people, made reciprocal. They are 0 for a group with nobody in it.

    Raises:
        InputError: A file is faulty, its bands cannot be told or matched to the age groups, the
            matrices or weights do not fit each other, or their sum has a negative entry.
    """
    if not matrices or len(weights) != len(matrices) or not np.isfinite(weights).all():
        raise InputError(
            f"found {len(weights)} for {len(matrices)} file(s); expected a finite number for each",
            ", ".join(source.path.name for source in matrices) or None,
            "mixing.weights",
        )
    layers = [read_contact_matrix(source, age_groups) for source in matrices]
    first = layers[0]
    for layer in layers:
        if layer.bands.starts != first.bands.starts:
            raise layer.table.error(
                f"its rows are {layer.bands.reading}, but those of {first.table.file} are "
                f"{first.bands.reading}; expected the same bands in every matrix"
            )
    counted = read_population(population, age_groups) if population else None
    present, warnings = np.asarray(people) > 0, list[str]()
    in_band, shares = _people_by_band(first, counted, age_groups, np.asarray(people), warnings)
    if counted and (absent := np.flatnonzero(present & ~shares.any(axis=0))).size:
        nobody = listed(age_groups[group] for group in absent.tolist())
        raise counted.table.error(f"it has nobody in {nobody}, where the case has people")
    by_band = _per_pair(layers, weights, in_band)
    one_way = shares.T @ by_band @ shares
    if present.any() and not one_way[np.ix_(present, present)].any():
        raise InputError("there are no contacts among the case's age groups", _files(layers))
    imbalance = _check_reciprocal(layers, by_band * in_band, in_band)
    readings = []
    for layer in layers:
        per_person = layer.values * (in_band if layer.table.declared.per_pair else 1)
        usual = per_person.sum(axis=1).mean()
        readings.append(layer.table.reading(usual, "contacts in the average row"))
    readings += [counted.table.reading(counted.values.sum(), "people")] if counted else []
    notes = _notes(layers, weights, counted, imbalance)
    return ContactMatrix((one_way + one_way.T) / 2, notes, tuple(warnings), tuple(readings))


def _files(layers: Sequence[ByAge]) -> str:
    return ", ".join(layer.table.file for layer in layers)


def _per_pair(layers: Sequence[ByAge], weights: Sequence[float], in_band: Floats) -> Floats:
    """The weighted sum of the matrices, as contacts between one person of each band."""
    stack = [layer.values for layer in layers]
    of_pairs = np.array([bool(layer.table.declared.per_pair) for layer in layers])
    per_person, per_pair = (np.tensordot(weights * own, stack, 1) for own in (~of_pairs, of_pairs))
    total = per_person + per_pair * in_band
    if not np.abs(total).max() <= _MOST_CONTACTS:
        raise InputError(f"after weighting, an entry is above {_MOST_CONTACTS:g}", _files(layers))
    if total.min() < -_ROUNDING * np.abs(total).max():
        row, column = np.unravel_index(total.argmin(), total.shape)
        raise InputError(
            f"after weighting, band {row + 1} has {total.min():.3g} contacts with band "
            f"{column + 1}; expected 0 or more",
            _files(layers),
        )
    return np.maximum(ratio(per_person, in_band) + per_pair, 0)


def _check_reciprocal(layers: Sequence[ByAge], contacts: Floats, people: Floats) -> float:
    """How far the contacts are from reciprocal. Asks, if another reading would bring them near."""
    given, turned = (_imbalance(each, people) for each in (contacts, contacts.T))
    said = f"its contacts are {given:.0%} from reciprocal"
    likeliest: Answer = {"transposed": False}
    # Made-up matrices are often symmetric too, but they count whole contacts.
    few = contacts.sum(axis=1).max() < _FEW
    suspect = given > (_NEARLY_RECIPROCAL if few else _FAR_FROM_RECIPROCAL)
    if suspect and _imbalance(contacts, np.sign(people)) < 10 * _ROUNDING:
        said = f"it is symmetric, yet {said}, as contacts per pair are"
        likeliest = {"per_pair": True}
    elif given > max(_FAR_MORE * turned, _NEARLY_RECIPROCAL):
        said, likeliest = f"{said} as given, and {turned:.0%} once transposed", {"transposed": True}
    elif given < _FAR_FROM_RECIPROCAL:
        return given
    tables = [layer.table for layer in layers]
    unsaid = [t for t in tables if t.declared.transposed is None and t.declared.per_pair is None]
    as_given = dict.fromkeys(likeliest, False)
    if asked := [t.ask("reciprocal", said, likeliest, as_given).problems[0] for t in unsaid]:
        raise InputError(asked)
    return given


def _people_by_band(
    matrix: ByAge,
    counted: ByAge | None,
    age_groups: Sequence[str],
    people: Floats,
    warnings: list[str],
) -> tuple[Floats, Floats]:
    """The people in each of the matrix's bands, and each band's share of each age group."""
    if counted and not counted.bands.starts:
        people, counted = counted.values, None
    banded = [file for file in (matrix, counted) if file and file.bands.starts]
    if not banded:
        return people, np.diag(people > 0).astype(float)

    ranges = _group_ranges(age_groups, banded[0].table.file, warnings)
    starts = [start for file in banded for start in file.bands.starts]
    highest = max(*starts, *(first for first, _ in ranges))
    end = max(OPEN_BAND_END, highest + OPEN_BAND_YEARS)
    for file in banded:
        _check_reach(file, ranges, age_groups, people > 0)
    in_group = _years_within(ranges, end)
    own = in_group / in_group.sum(axis=0) * people  # (years, groups)
    by_year = own.sum(axis=1)
    if counted:
        in_row = _years_within(_ranges(counted.bands.starts, counted.bands.last), end)
        by_year = in_row / in_row.sum(axis=0) @ counted.values
    if not matrix.bands.starts:
        # Groups that share ages, as risk groups do, share those people as the case does.
        in_groups = by_year @ ratio(own, own.sum(axis=1, keepdims=True))
        return in_groups, np.diag(in_groups > 0).astype(float)
    in_band = _years_within(_ranges(matrix.bands.starts, _YEARS), end)
    both = in_band.T @ (in_group * by_year[:, None])
    return by_year @ in_band, ratio(both, both.sum(axis=0))


def _group_ranges(age_groups: Sequence[str], source: str, warnings: list[str]) -> list[Span]:
    """A group such as `6 months-4` or `65+ in care` is taken to run until the next one starts."""
    if len(age_groups) == 1:
        return [years(age_groups[0]) or (0, None)]
    firsts = []
    for label in age_groups:
        if (age := lowest_age(label)) is None or age > OLDEST:
            raise InputError(
                f"its rows are ages, but the age group {quoted(label)} gives none. Write groups "
                f"such as 0-17 and 65+, or give a row for each of the {len(age_groups)} groups",
                source,
            )
        firsts.append(int(age))
    ranges: list[Span] = []
    for label, first in zip(age_groups, firsts, strict=True):
        last = min((other - 1 for other in firsts if other > first), default=None)
        if (exact := years(label)) is None:
            taken = span(first, OLDEST if last is None else last)
            warnings.append(f"For contacts, the age group {quoted(label)} is taken as {taken}.")
        ranges.append(exact or (first, last))
    return ranges


def _ranges(starts: Sequence[int], last: int | None) -> list[Span]:
    return list(zip(starts, [*(start - 1 for start in starts[1:]), last], strict=True))


def _check_reach(
    file: ByAge, ranges: list[Span], age_groups: Sequence[str], present: Flags
) -> None:
    """Refuse a file that starts after a group does, or ends before one starts."""
    first, last = file.bands.starts[0], file.bands.last or OLDEST
    for label, (start, _), peopled in zip(age_groups, ranges, present, strict=True):
        if peopled and not first <= start <= last:
            fault = f"its bands hold ages {span(first, last)}, which leaves out the age group"
            raise file.table.error(f"{fault} {quoted(label)}, or its youngest")


def _years_within(ranges: list[Span], end: int) -> Floats:
    """(years, ranges): 1 where the range holds the year. An open range stops before `end`."""
    age = np.arange(_YEARS)[:, None]
    firsts = [first for first, _ in ranges]
    lasts = [end - 1 if last is None else last for _, last in ranges]
    return np.asarray((age >= firsts) & (age <= lasts), dtype=float)


def _imbalance(contacts: Floats, people: Floats) -> float:
    """How far the contacts of each band with another are from those of the other with it."""
    total = people[:, None] * contacts * (people > 0)
    return float(np.abs(total - total.T).sum() / total.sum()) if total.any() else 0.0


def _notes(
    layers: Sequence[ByAge], weights: Sequence[float], counted: ByAge | None, imbalance: float
) -> tuple[str, ...]:
    terms = [
        layer.table.file + f" (times {weight:g})" * (weight != 1)
        for layer, weight in zip(layers, weights, strict=True)
    ]
    bands = layers[0].bands
    whose = "the case's"
    if counted:
        whose = f"that of {counted.table.file}, read as {counted.bands.reading}"
    notes = [
        f"Contacts come from {joined(terms)}, read as {bands.reading}. Their population is "
        f"{whose}.",
        f"Contacts are made reciprocal by taking the mean of the two directions, which differ by "
        f"{imbalance:.0%}.",
    ]
    if bands.starts or (counted and counted.bands.starts):
        notes.append("For contacts, people are taken to be even over the years of an age band.")
    if bands.last is not None:
        notes.append(f"People older than {bands.last} have the contacts of the top band.")
    return tuple(notes)
