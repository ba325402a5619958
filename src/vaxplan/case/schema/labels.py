"""Qualifiers such as the `65+` of `uptake:65+`, and which of several keys applies."""

import itertools
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache

from vaxplan.case.schema.parameter import AGE, LEVEL, STATUS
from vaxplan.case.schema.settings import PARAMETERS
from vaxplan.errors import InputError, Problem
from vaxplan.tables.names import fold, suggestion

TAKES = {row.name: row.by for row in PARAMETERS.values() if row.by}


def name_of(column: str) -> str:
    """A column's parameter or setting: `uptake` for `Uptake : 65+`."""
    return re.sub(r"[\s_-]+", "_", column.partition(":")[0].strip().casefold())


@lru_cache(maxsize=1024)
def key_of(column: str) -> str:
    """The same text for every spelling of a column, and every order of its qualifiers."""
    return ":".join([name_of(column), *sorted(map(fold, column.split(":")[1:]))])


def stops_infection(criterion: str) -> bool:
    return criterion.strip().casefold() in ("infection", "infections", "transmission")


@dataclass(frozen=True, eq=False)
class Column:
    """A key or a table's column, with its qualifiers understood."""

    text: str  # as written
    name: str
    qualifiers: Mapping[str, int]  # for each kind of label, an index


class Labels:
    """Every label of a case, by kind."""

    def __init__(self, kinds: Mapping[str, Sequence[str]], file: str | None) -> None:
        self.kinds = {kind: tuple(labels) for kind, labels in kinds.items()}
        self._index: dict[str, tuple[str, int]] = {}
        problems = []
        for kind, labels in kinds.items():
            for index, label in enumerate(labels):
                other = self._index.setdefault(fold(label), (kind, index))
                if ":" in label:
                    problems.append(f"the {kind} '{label}' has a colon, which labels may not")
                elif other != (kind, index):
                    also = "is listed twice" if other[0] == kind else f"is also the {other[0]}"
                    problems.append(f"the {kind} '{label}' {also}; each label must be unique")
        if problems:
            raise InputError(Problem(problem, file) for problem in problems)

    def __contains__(self, label: str) -> bool:
        return fold(label) in self._index

    def count(self, kind: str) -> int:
        """The length of this kind's axis: 1 where the case has no such labels."""
        return max(len(self.kinds.get(kind, ())), 1)

    def index(self, kind: str, label: str) -> int | None:
        found, index = self._index.get(fold(label), (None, 0))
        return index if found == kind else None

    def cells(self, kinds: Sequence[str]) -> list[dict[str, int]]:
        """Every combination of these kinds' labels, in the order of the model's arrays."""
        axes = {kind: range(self.count(kind)) for kind in (LEVEL, STATUS, AGE) if kind in kinds}
        return [dict(zip(axes, cell, strict=True)) for cell in itertools.product(*axes.values())]

    def column(self, text: str) -> Column:
        """Understand a column. Raises ValueError, with the reason."""
        name, qualifiers = name_of(text), dict[str, int]()
        takes = TAKES.get(name, ())
        for label in text.split(":")[1:]:
            kind, index = self._index.get(fold(label), (None, 0))
            if kind is None or kind not in takes:
                raise ValueError(self._misfit(name, label.strip(), kind))
            if kind in qualifiers:
                raise ValueError(f"it names more than one {kind}")
            qualifiers[kind] = index
        return Column(text, name, qualifiers)

    def _misfit(self, name: str, label: str, kind: str | None) -> str:
        takes = TAKES.get(name, ())
        if not takes:
            return f"{name} takes no qualifier"
        if kind is not None:
            said = f"'{label}' is a label of another kind ({kind})"
            return f"{said}; {name} takes: {', '.join(takes)}"
        known = [each for kind in takes for each in self.kinds.get(kind, ())]
        hint = suggestion(label, known, f"It has: {', '.join(known) or 'none'}")
        return f"the case has no {' or '.join(takes)} called '{label}'. {hint}"

    def winner(self, columns: Iterable[Column], place: Mapping[str, int]) -> Column | None:
        """The most specific column that applies here. A tie raises ValueError."""
        apply = [c for c in columns if all(place.get(k) == i for k, i in c.qualifiers.items())]
        apply.sort(key=lambda column: -len(column.qualifiers))
        if len(apply) > 1 and len(apply[0].qualifiers) == len(apply[1].qualifiers):
            first, second = apply[:2]
            both = {**first.qualifiers, **second.qualifiers}
            mend = "Remove one"
            if len(both) > len(first.qualifiers):
                mend = f"Add '{':'.join([first.name, *self.words(both)])}' to settle it"
            raise ValueError(f"'{first.text}' and '{second.text}' tie: both apply. {mend}")
        return apply[0] if apply else None

    def words(self, place: Mapping[str, int]) -> list[str]:
        return [self.kinds[kind][index] for kind, index in place.items() if self.kinds.get(kind)]
