"""The points of a sweep: which keys vary, and over what values."""

import itertools
import json
import math
from collections.abc import Iterable, Iterator, Mapping
from typing import cast

from vaxplan.case.schema.columns import OVER_TIME
from vaxplan.case.schema.labels import name_of
from vaxplan.errors import InputError
from vaxplan.tables.names import fold
from vaxplan.tables.settings import parse_override, parse_overrides, parse_value, split_key

MAX_POINTS = 1_000
_COMMAS = "separate values, so write 1000000 or 1_000_000, not 1,000,000"
_SECTIONS = "campaign", "costs"  # of a case, which only a campaign reads

Vary = Mapping[str, Iterable[object]] | Iterable[str]
Point = dict[str, object]


def grid(vary: Vary) -> list[Point]:
    """Every combination of values, with the last key changing fastest."""
    if isinstance(vary, Mapping):
        axes = [_listed(str(key), values) for key, values in vary.items()]
    else:
        axes = [_parsed(text) for text in ([vary] if isinstance(vary, str) else vary)]
    if not axes:
        raise InputError("there is nothing to vary; give --vary KEY=A,B,C")
    seen = set()
    for key, values in axes:
        if not values:
            raise InputError(f"--vary {key}: there are no values")
        if (parts := key_parts(key)) in seen:
            raise InputError(f"--vary {key} is given twice; list all its values in one")
        seen.add(parts)
        if len(set(map(as_text, values))) < len(values):
            raise InputError(f"--vary {key}: a value is repeated. Commas {_COMMAS}")
    if (count := math.prod(len(values) for _, values in axes)) > MAX_POINTS:
        raise InputError(f"this sweep has {count:,} points; the limit is {MAX_POINTS:,}")
    keys, lists = zip(*axes, strict=True)
    return [dict(zip(keys, values, strict=True)) for values in itertools.product(*lists)]


def as_text(value: object) -> str:
    """A value as a table shows it."""
    if value is None:
        return "(none)"
    return value if isinstance(value, str) else json.dumps(value, default=str, ensure_ascii=False)


def _listed(key: str, values: object) -> tuple[str, list[object]]:
    if isinstance(values, str | Mapping) or not isinstance(values, Iterable):
        raise InputError(f"vary {key}: expected a list of values, not {values!r}")
    ((_, parsed),) = parse_overrides({key: list(itertools.islice(values, MAX_POINTS + 1))})
    return key, cast(list[object], parsed)


def _parsed(text: str) -> tuple[str, list[object]]:
    try:
        key, _ = parse_override(text)
    except InputError:
        example = "supply.doses=100000,200000"
        raise InputError(f"--vary {text}: expected KEY=A,B,C, such as {example}") from None
    given = text[text.index(key) + len(key) :].partition("=")[2]
    values = [value.strip() for value in _split(given)] if given.strip() else []
    if any(len(value) == 3 and value.isdigit() and value[0] == "0" for value in values[1:]):
        raise InputError(f"--vary {text}: commas {_COMMAS}")
    return key, list(map(parse_value, values))


def _split(text: str) -> Iterator[str]:
    """At each comma that is outside brackets, braces and quotes."""
    start, depth, quote, escaped = 0, 0, "", False
    for at, mark in enumerate(text):
        if quote:
            quote = "" if mark == quote and not escaped else quote
            escaped = mark == "\\" and quote == '"' and not escaped
        elif mark in "\"'" and (depth or not text[start:at].strip()):  # not O'Brien's
            quote = mark
        elif mark in "[{]}":
            depth = max(depth + (1 if mark in "[{" else -1), 0)
        elif mark == "," and not depth:
            yield text[start:at]
            start = at + 1
    yield text[start:]


def key_parts(key: str) -> tuple[str, ...]:
    """A dotted key's parts, spelt one way."""
    return tuple(map(fold, split_key(key)))


def sweeps_campaign(keys: Iterable[str]) -> bool:
    """Whether any key is only a campaign's. Raises InputError if another is only a plan's."""
    parts = {key: key_parts(key) for key in keys}
    own = [k for k, p in parts.items() if p[0] in _SECTIONS or name_of(p[-1]) in OVER_TIME]
    for key, path in parts.items():
        if own and path[0] in ("supply", "risk", "objective") and path[-1] != "fair_share":
            raise InputError(f"a campaign ignores it, so it cannot vary beside {own[0]}", key=key)
    return bool(own)
