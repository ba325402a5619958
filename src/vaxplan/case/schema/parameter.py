"""What the schema is made of: sections, ranges, and one row of the table of parameters."""

import ast
import datetime
import inspect
import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cache
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Any, get_args

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, GetCoreSchemaHandler
from pydantic_core import CoreSchema, core_schema

from vaxplan.notices import either
from vaxplan.tables.dates import read_date
from vaxplan.tables.names import read_label as read_label
from vaxplan.tables.roles import TableKind

_AS_TEXT = re.compile(r"\s*(\d+(?:\.\d*)?|\.\d+)\s*(%?)\s*")


@dataclass(frozen=True)
class Range:
    """The values that a number may have."""

    low: float
    high: float
    above_low: bool = False  # whether `low` itself is out of range
    whole: bool = False
    in_percent: bool = False  # whether a form shows it so, though it may pass 1

    def __str__(self) -> str:
        kind = "a whole number" if self.whole else "a number"
        high = f"{self.high:,.0f}" if self.high >= 1 else f"{self.high:g}"
        if self.above_low:
            return f"{kind} above {self.low:g} and at most {high}"
        return f"{kind} from {self.low:g} to {high}"

    def read(self, value: object) -> float:
        """A case file's value as a number in this range. Raises ValueError, with the reason."""
        given = value
        if isinstance(value, str) and (typed := _AS_TEXT.fullmatch(value)):
            value = float(f"{typed[1]}e-2" if typed[2] else typed[1])
        if isinstance(value, bool) or not isinstance(value, int | float):
            commas = isinstance(given, str) and re.fullmatch(r"\d+(,\d+)+", given)
            hint = ". Write it with no commas, and a point for decimals" if commas else ""
            raise ValueError(f"expected {self}, not {str(given)[:60]!r}{hint}")
        inside = self.low <= value <= self.high and not (self.above_low and value == self.low)
        if inside and not (self.whole and value != math.floor(value)):
            return float(value)
        if self.high == 1 and 1 < value <= 100 and "%" not in str(given):
            raise ValueError(f'expected 0 to 1, or "{value:g}%", not {value:g}')
        said = f"expected {self}, not {str(given)[:60]}"
        if self.high == 1 or self.in_percent:
            ends = ("above", "and at most") if self.above_low else ("from", "to")
            span = f"{ends[0]} {self.low:.0%} {ends[1]} {self.high:,.0%}"
            said = either(said, f"expected a number {span}, not {100 * value:g}%")
        raise ValueError(said)


SHARE = Range(0, 1)
DOSES = Range(0, 1e12)
RATE = Range(0, 1000)
POSITIVE = Range(0, 1000, above_low=True)
PACK = Range(1, 1e9, whole=True)
DELAY = Range(0, 60)  # in days


def band_starts(bands: tuple[str, ...]) -> tuple[int, ...]:
    """The smallest household size in each band. The bands must cover every size once."""
    starts, following = [], 1.0
    for band in bands:
        match = re.fullmatch(r"(\d{1,3}) *(?:[-–—] *(\d{1,3})|(\+))?", band)
        if match is None or int(match[2] or match[1]) < int(match[1]):
            raise ValueError(f'expected bands such as "1", "2-4" and "5+", not {band!r}')
        if int(match[1]) != following:
            said = f"'{band}' does not follow on: bands start at 1, with no gap or overlap"
            raise ValueError(said)
        starts.append(int(match[1]))
        following = float("inf") if match[3] else int(match[2] or match[1]) + 1
    if following != float("inf"):
        raise ValueError('the last band must be open, such as "5+"')
    return tuple(starts)


Text = Annotated[str, BeforeValidator(read_label)]
Texts = Annotated[
    tuple[Text, ...], BeforeValidator(lambda v: [v] if isinstance(v, str | int) else v)
]
Share = Annotated[float, BeforeValidator(SHARE.read)]
Rate = Annotated[float, BeforeValidator(RATE.read)]
Day = Annotated[datetime.date, BeforeValidator(read_date)]


class CaseSection(BaseModel):
    """A table of a case file, which refuses keys that it does not know."""

    model_config = ConfigDict(extra="forbid", frozen=True)


AGE, STATUS, LEVEL, BRAND, CRITERION = "age group", "status", "level", "brand", "criterion"
PERSON = (AGE, STATUS)


@dataclass(frozen=True, eq=False)
class Parameter:
    """What is true of one key. It also validates the key's field."""

    label: str = ""  # what the page, the report and the workbook call it
    range: Range | None = None  # of a number
    by: tuple[str, ...] = ()  # the kinds of qualifier that it takes
    own: bool = False  # whether the communities table may have it as a column
    options: Mapping[str, str] = field(default_factory=dict)  # each value, in words
    blank: str = ""  # what leaving it out means
    start: float | None = None  # what the form suggests, where there is no default
    offered: bool = False  # whether the form has a plain field for it, with no code of its own
    table: TableKind | None = None  # the kind of table that it may name
    paper: bool | tuple[str, ...] = False  # it, or these values, only reproduce a paper

    # These come from the field: its place and its default.
    model: type[BaseModel] = BaseModel
    section: str = ""
    name: str = ""
    default: Any = None
    required: bool = False

    @property
    def key(self) -> str:
        return f"{self.section}.{self.name}".lstrip(".")

    @property
    def doc(self) -> str:
        """The field's docstring."""
        return _docstrings(inspect.getfile(self.model)).get((self.model.__name__, self.name), "")

    @property
    def help(self) -> str:
        """The first paragraph, which is all that the form shows."""
        return " ".join(self.doc.partition("\n\n")[0].split())

    def __get_pydantic_core_schema__(self, kind: Any, handler: GetCoreSchemaHandler) -> CoreSchema:
        if self.range:
            return core_schema.no_info_before_validator_function(self.range.read, handler(kind))
        chosen = self.options and kind in (str, str | None)
        return core_schema.literal_schema([*self.options]) if chosen else handler(kind)


def setting(
    label: str = "",
    range: Range | None = None,
    *,
    default: object = None,
    required: bool = False,
    alias: str | None = None,
    **facts: Any,
) -> Any:
    """The field for a key of a section. `facts` are any other fields of its `Parameter`."""
    info: Any = Field(... if required else default, alias=alias)
    info.metadata.append(Parameter(label, range, **facts))
    return info


def rows_of(model: type[BaseModel], section: str = "") -> Iterator[Parameter]:
    """A row for each key of a model, and of the sections inside it."""
    for name, info in model.model_fields.items():
        row = next((each for each in info.metadata if isinstance(each, Parameter)), Parameter())
        required = info.is_required()
        default = None if required else info.default
        label = row.label or (row.table.label if row.table else "")
        row = replace(row, label=label, default=default, required=required)
        yield replace(row, model=model, section=section, name=info.alias or name)
        for inner in (info.annotation, *get_args(info.annotation)):
            if isinstance(inner, type) and issubclass(inner, CaseSection):
                yield from rows_of(inner, f"{section}.{name}".lstrip("."))


@cache
def _docstrings(file: str) -> dict[tuple[str, str], str]:
    """By class and field. Pydantic would read them at import, which slows every command."""
    return {
        (section.name, ast.unparse(key.target).rstrip("_")): ast.literal_eval(after.value)
        for section in ast.parse(Path(file).read_bytes()).body
        if isinstance(section, ast.ClassDef)
        for key, after in pairwise(section.body)
        if isinstance(key, ast.AnnAssign) and isinstance(after, ast.Expr)
    }
