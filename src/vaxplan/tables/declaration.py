"""What a case says of a table: its file, and the keys that settle how it is read."""

import codecs
import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import pydantic
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, StrictBool

from vaxplan.notices import as_toml
from vaxplan.tables.names import header_key, read_label

IN_MEMORY = "memory-"  # starts the name that a notebook's frame is given
Answer = Mapping[str, Any]  # some keys of a declaration


def without(header: str, labels: Iterable[str]) -> Answer:
    """The keys that leave out the rows that have these labels under a header."""
    return {"where": {header: [f"!{label}" for label in labels]}}


def _cell(value: object) -> str:
    """A header or a cell, which TOML may have read as a date or a number."""
    as_text = isinstance(value, float) or hasattr(value, "isoformat") or value == ""
    return str(value) if as_text else read_label(value)


_ONE_OR_MANY = BeforeValidator(lambda given: given if isinstance(given, list | tuple) else [given])
_Cell = Annotated[str, BeforeValidator(_cell)]
_Cells = Annotated[tuple[_Cell, ...], _ONE_OR_MANY]
_Some = Annotated[_Cells, Field(min_length=1)]


def _key(title: str, meaning: str, default: object = None) -> Any:
    return Field(default, title=title, description=meaning)


class Declaration(BaseModel):
    """A table as a case names it: `"file"`, or `{table = "file", ...}`."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    table: Annotated[str, BeforeValidator(read_label)]
    columns: dict[str, _Some] = _key(
        "Column", "For each role, its header, or a list of headers to add up.", {}
    )
    where: dict[str, _Some] = _key(
        "Rows",
        'The value, or the values, that a row must have under a header. `"!value"` leaves one out.',
        {},
    )
    ignore: _Cells = _key("Columns to pass over", "Headers to pass over.", ())
    sum_over: _Cells = _key(
        "Columns to add up over", "Headers whose parts are added up, such as the sex.", ()
    )
    values: dict[str, dict[str, _Cell]] = _key(
        "Codes", "For a role, what its codes or other spellings mean.", {}
    )
    scale: float | str | None = _key(
        "Multiply each count by",
        'A number, a fraction such as `"1/7"`, or a header. `"%"` reads percentages with no sign.',
    )
    running_total: StrictBool | None = _key(
        "Counts are running totals", "Whether each count includes those of earlier dates."
    )
    repeats: Literal["once", "add"] | None = _key(
        "Rows that repeat exactly", "Whether rows that repeat exactly count once, or are added."
    )
    dated: Literal["start", "end", "mmwr", "iso"] | None = _key(
        "Weeks are dated by", "The day that dates a weekly row, or how weeks are numbered."
    )
    transposed: StrictBool | None = _key(
        "Columns are the person or the home", "Whether a matrix has the person or the home on top."
    )
    per_pair: StrictBool | None = _key(
        "Contacts are for each pair of people", "Whether a matrix was divided by the population."
    )
    diagonal: StrictBool | None = _key(
        "Flows within a community count all who stay",
        "If false, those flows are passed over, and everyone who does not leave stays.",
    )
    encoding: str | None = _key("Encoding", "For text that is not UTF-8, UTF-16 or Windows-1252.")

    @pydantic.model_validator(mode="before")
    @classmethod
    def _from_name(cls, given: object) -> object:
        return given if isinstance(given, Mapping | cls) else {"table": read_label(given)}

    @pydantic.field_validator("scale", mode="before")
    @classmethod
    def _number_or_header(cls, given: object) -> float | str:
        if isinstance(given, str) and factor(given) is None:
            return given
        if isinstance(given, bool) or not 0 < (factor(given) or 0) <= 1e9:
            raise ValueError(f"expected a number above 0, or a header; not {str(given)[:60]}")
        return given if isinstance(given, str) else float(str(given))

    @pydantic.field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str) -> str:
        try:
            return codecs.lookup(name).name
        except LookupError:
            raise ValueError(f'expected an encoding such as "cp1251", not {name!r}') from None

    @pydantic.model_serializer(mode="wrap")
    def _as_written(self, _: pydantic.SerializerFunctionWrapHandler) -> str | dict[str, Any]:
        keys = self.as_keys()
        return self.table if [*keys] == ["table"] else keys

    def as_keys(self) -> dict[str, Any]:
        """The keys that are given, as a case file has them."""
        fields = type(self).model_fields
        given = {name: value for name, value in self if value != fields[name].default}
        return {fields[name].alias or name: _plain(value) for name, value in given.items()}

    def reading_keys(self) -> list[str]:
        """Those of `READING_KEYS` that are given."""
        return [name for name in self.as_keys() if name in READING_KEYS]

    def answered(self, answer: Answer) -> Self:
        """This declaration with more keys. Lists and tables of keys are added to, not replaced."""
        keys = self.as_keys()
        for name, value in answer.items():
            if name == "where":  # rows that are left out stay so
                lists = {header: own for header, own in value.items() if type(own) is list}
                added = {h: [*self.where.get(h, ()), *own] for h, own in lists.items()}
                value = {**self.where, **value, **added}
            elif name == "values":
                value = self.values | {r: self.values.get(r, {}) | own for r, own in value.items()}
            elif isinstance(value, Mapping):
                value = {**keys.get(name, {}), **value}
            elif isinstance(value, list):
                value = [*dict.fromkeys([*getattr(self, name), *value])]
            keys[name] = value
        new = self.model_validate(keys)
        named = {header_key(header) for headers in new.columns.values() for header in headers}
        ignored = tuple(header for header in new.ignore if header_key(header) not in named)
        return new.model_copy(update={"ignore": ignored})

    def __str__(self) -> str:
        """As a case file has it; or, for a notebook's frame, as Python does."""
        keys = self.as_keys()
        if not self.table.startswith(IN_MEMORY):
            return as_toml(keys)
        return repr(keys).replace(repr(self.table), "frame")

    def __hash__(self) -> int:
        return hash(json.dumps(self.as_keys()))


READING_KEYS = tuple(name for name in Declaration.model_fields if name != "table")
Declarations = Annotated[tuple[Declaration, ...], _ONE_OR_MANY]


def _plain(value: object, inner: bool = False) -> object:
    if isinstance(value, dict):
        return {name: _plain(each, inner=True) for name, each in value.items()}
    if isinstance(value, tuple):
        return value[0] if inner and len(value) == 1 else list(value)
    if isinstance(value, float) and value.is_integer():
        return int(value)
    return str(value) if hasattr(value, "isoformat") else value


def factor(scale: object) -> float | None:
    """The number that a `scale` gives; None if it is a header or `%`."""
    try:
        text = str(scale)
        return float(text) if "e" in text.lower() else float(Fraction(text[:30]))
    except (ValueError, ZeroDivisionError):
        return None


@dataclass(frozen=True)
class Source:
    """A declared table whose file has been found."""

    path: Path  # with any #Sheet
    declared: Declaration
    key: str = ""  # of the case, such as `households.ages`

    @classmethod
    def of(cls, path: Path, **keys: Any) -> Self:
        """A table that is in no case."""
        return cls(Path(path), Declaration(table=Path(path).name, **keys))
