"""Questions about what a table means, and the declaration that would answer them.

No figure rests on a guess. A reader that would have to guess raises a `Question`, with the
likeliest answer. `read_or_ask` reads again under that answer until no question is left, and then
stops with a `Proposal`. So a proposal is known to read, and its total is the real one.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TypeVar

from vaxplan.errors import InputError, Problem
from vaxplan.notices import Notice, as_toml, either, listing, quoted
from vaxplan.tables.declaration import IN_MEMORY, Answer, Declaration, Source
from vaxplan.tables.names import listed

T = TypeVar("T")
Answers = Mapping[str, Declaration]  # by the key that names each table

_MOST_ROUNDS = 20


@dataclass(frozen=True, kw_only=True)
class Question(Problem):
    """Something about a table's meaning that only its user can settle."""

    code: str
    source: Source = field(compare=False)
    likeliest: Answer | None = field(compare=False)  # None where only the user can know
    literal: Answer | None = field(compare=False)  # reads the table as it stands, if it can be


@dataclass(frozen=True, kw_only=True)
class Proposal(Problem):
    """All of one table's questions, with the declaration that is likeliest to be right.

    Attributes:
        codes: The kind of each question.
        source: The table, as the case has it.
        declaration: None unless every question has a likeliest answer.
        total: What the table comes to under the declaration, in words, if the case then loads.
        literal: The declaration that reads the table as it stands, if that is another.
    """

    codes: tuple[str, ...]
    source: Source = field(compare=False)
    declaration: Declaration | None = field(compare=False)
    total: str
    literal: Declaration | None = field(compare=False)


@dataclass(frozen=True)
class Reading:
    """How one table was read."""

    file: str
    key: str
    columns: Mapping[str, tuple[str, ...]]  # the headers used for each role
    ignored: tuple[str, ...]
    rows: int
    rows_kept: int
    where: Mapping[str, str] = field(default_factory=dict)  # asked for, or chosen
    total: float | None = None
    unit: str = ""  # of the total
    warnings: tuple[str, ...] = ()  # what was left out or mended, each under a stated rule
    treated: tuple[str, ...] = ()  # what the declaration did to the counts, in words

    @property
    def total_in_words(self) -> str:
        if self.total is None:
            return ""
        digits = 0 if self.total >= 100 or self.total % 1 == 0 else 2
        return f"{self.total:,.{digits}f} {self.unit}"

    def to_dict(self) -> dict[str, object]:
        """Plain data, with the same in a sentence under `text`."""
        return {
            "file": self.file,
            "key": self.key,
            "columns": {role: list(headers) for role, headers in self.columns.items()},
            "ignored": list(self.ignored[:250]),
            "rows": self.rows,
            "rows_kept": self.rows_kept,
            "where": dict(self.where),
            "total": self.total,
            "unit": self.unit,
            "text": str(self),
        }

    def __str__(self) -> str:
        plain = [role for role, headers in self.columns.items() if headers == (role,)]
        parts = [f"column{'s' * (len(plain) > 1)} {listed(plain, 8)}"] if plain else []
        parts += [f"{r} from {listed(h, 8)}" for r, h in self.columns.items() if r not in plain]
        if self.ignored:
            parts.append(f"ignored {listed(self.ignored, 8)}")
        rows = f"{self.rows_kept:,} of {self.rows:,} row{'s' * (self.rows != 1)}"
        tests = [f"{quoted(header)} is {quoted(value)}" for header, value in self.where.items()]
        parts.append(f"{rows}, where {' and '.join(tests)}" if tests else rows)
        parts += filter(None, [*self.treated, self.total_in_words])
        return f"{self.file}: {'; '.join(parts)}."


def _case_line(source: Source, declared: Declaration) -> str:
    """The line of a case file that declares a table."""
    name = source.key.rpartition(".")[2]
    if not name or name.isdigit() or declared.table.startswith(IN_MEMORY):
        return str(declared)
    return f"{as_toml({name: 0})[2:-6]} = {declared}"


def read_or_ask(
    read: Callable[[Answers], T],
    readings: Callable[[T], Iterable[Reading]],
    *,
    stored: Callable[[Source], bool] = lambda _: False,
    line: Callable[[Source, Declaration], str] = _case_line,
    how: str = "Declare it so",
) -> T:
    """What `read` gives, if no table raises a question.

    Args:
        read: Reads every table, with these declarations in place of those that were given.
        readings: The record of each table in what was read.
        stored: Whether a table was stored with a result, and so keeps the reading that it had.
        line: How the user gives a declaration.
        how: What to do with that line.

    Raises:
        InputError: With a `Proposal` for each table that raises questions, and any other problems.
    """
    answers: dict[str, Declaration] = {}
    asked: dict[str, list[Question]] = {}
    totals: dict[str, str] = {}
    others: list[Problem] = []
    for _ in range(_MOST_ROUNDS):
        before = dict(answers)
        try:
            result = read(before)
        except InputError as error:
            others = [each for each in error.problems if not isinstance(each, Question)]
            questions = {q.source.key: q for q in error.problems if isinstance(q, Question)}
        else:
            if not asked:
                return result
            totals, others = {each.key: each.total_in_words for each in readings(result)}, []
            break
        for table, question in questions.items():
            answer = question.likeliest or question.literal
            if stored(question.source) and question.literal:
                answer = question.literal
            elif question not in asked.setdefault(table, []):
                asked[table].append(question)
            if answer:
                answers[table] = question.source.declared.answered(answer)
        if answers == before:
            break
    proposals = (_proposal(own, totals.get(table, ""), line, how) for table, own in asked.items())
    raise InputError([*proposals, *others])


def _proposal(
    questions: Sequence[Question], total: str, line: Callable[[Source, Declaration], str], how: str
) -> Proposal:
    source = questions[0].source
    likeliest = _declared(source, [each.likeliest for each in questions])
    literal = _declared(source, [each.literal for each in questions])
    literal = None if literal == likeliest else literal
    lines: list[str] = [listing((each.located for each in questions), "; and ") + "."]
    if likeliest:
        said = f"The likeliest reading gives {total}." if total else "There is a likeliest reading."
        lines += [" " + said, either(f" {how}:\n    {line(source, likeliest)}")]
    elif (some := _declared(source, [q.likeliest or {} for q in questions])) != source.declared:
        lines.append(either(f" Add that to:\n    {line(source, some or source.declared)}"))
    if literal:
        lines.append(either(f"\n  To read it as it stands:\n    {line(source, literal)}"))
    return Proposal(
        Notice(*lines),
        questions[0].file,
        codes=tuple(each.code for each in questions),
        source=source,
        declaration=likeliest,
        total=total if likeliest else "",
        literal=literal,
    )


def _declared(source: Source, answers: Sequence[Answer | None]) -> Declaration | None:
    """The table's declaration with all of these answers; None if any is lacking."""
    declared = source.declared
    for answer in answers:
        if answer is None:
            return None
        declared = declared.answered(answer)
    return declared
