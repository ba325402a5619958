"""Settings files: finding and reading them, `--set`, and errors that name the key."""

import contextlib
import copy
import re
import tomllib
import typing
from collections.abc import Iterable, Mapping, Sequence
from functools import reduce
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ValidationError

from vaxplan.errors import InputError, Problem, message_of
from vaxplan.tables.formats.grid import read_text
from vaxplan.tables.names import fold, suggestion

EXAMPLES = Path(__file__).resolve().parents[1] / "examples"
Overrides = Mapping[str, object] | Iterable[str]

_ASSIGNMENT = re.compile(r"""((?:"[^"]*"|'[^']*'|[^=])*)=(.*)""", re.DOTALL)
_QUOTED = re.compile(r"""\s*(?:"([^"]*)"|'([^']*)')\s*(?:\.|$)""")
_TOML_HINTS = {
    r"[“”‘’]": 'Use straight quotes ("), not curly ones.',
    r'"[^"]*\\[^"]*"': "Write paths with / or inside single quotes.",
    r"^\s*[\w-]+:[^=]*=": 'A key with a colon needs quotes, as in "uptake:65+" = 0.9.',
    r"=\s*\d+,\d": "Write numbers with a decimal point and no commas, as in 0.5 or 2_000_000.",
    r"=\s*[\d.]+\s*%": 'A percentage needs quotes, as in "90%".',
    r"=\s*\.\d": "A number needs a digit before the point, as in 0.5.",
    r"=\s*(True|False|TRUE|FALSE)\b": "Write true and false in lower case.",
    r"=\s*[A-Za-z]": "Text needs quotes.",
}


def example_names() -> list[str]:
    return sorted(path.parent.name for path in EXAMPLES.glob("*/case.toml"))


def locate_case(name: str | Path) -> Path:
    """The case file that a user means: a file, a folder that holds one, or a bundled example."""
    path = Path(name)
    try:
        if (path / "case.toml").is_file():
            return path / "case.toml"
        if path.is_file():
            return path
        if str(name) in example_names():
            return EXAMPLES / path / "case.toml"
        if path.is_dir():
            raise InputError("this folder has no case.toml; name the case file", str(name))
        beside = [str(file) for file in path.parent.glob("*.toml")]
    except (OSError, ValueError) as error:
        raise InputError(f"cannot be opened ({error})", str(name)) from None
    hint = suggestion(str(name), [*example_names(), *beside])
    hint = f"{hint} Examples: {', '.join(example_names())}".lstrip()
    raise InputError(f"no such file or bundled example. {hint}", str(name))


def read_toml(path: Path) -> dict[str, Any]:
    if path.suffix.lower() in {".csv", ".tsv", ".xlsx", ".xls", ".ods", ".json", ".gz", ".zip"}:
        raise InputError("expected a case, which is a TOML file such as case.toml", path.name)
    text = read_text(path)
    try:
        with contextlib.suppress(ValueError):
            return tomllib.loads(text)
        text = text.replace("\u00a0", " ")  # text pasted from a page has no-break spaces
        return tomllib.loads(text)
    except RecursionError:
        raise InputError("not valid TOML: it is nested too deeply", path.name) from None
    except ValueError as error:
        raise InputError(f"not valid TOML: {error}{_culprit(text, error)}", path.name) from None


def _culprit(text: str, error: ValueError) -> str:
    """The line that the parser stopped at, and its likely fault."""
    at = re.search(r"at line (\d+)", str(error))
    line = text.split("\n")[int(at[1]) - 1] if at else text.rstrip().rpartition("\n")[2]
    line = line.strip(" \t")[:200]
    if "overwrite" in str(error) or "twice" in str(error):
        return f": {line}. A key or section may be given only once."
    hint = next((hint for fault, hint in _TOML_HINTS.items() if re.search(fault, line)), "")
    return f": {line}  {hint}".rstrip()


def parse_override(text: str) -> tuple[str, object]:
    """The key and value of `KEY=VALUE`. An empty value gives None, which removes the key."""
    match = _ASSIGNMENT.fullmatch(text) if "=" in text else None
    if match is None or not match[1].strip():
        raise InputError(f"--set {text}: expected KEY=VALUE, such as supply.doses=50000")
    return match[1].strip(), parse_value(match[2])


def parse_value(text: str) -> object:
    """A TOML value, or else the text itself; None if it is empty."""
    text = text.strip()
    try:
        parsed = tomllib.loads(f"value = {text}")
    except (ValueError, RecursionError):
        return text or None
    # A bare '#' would start a comment, and cut "book.xlsx#Sheet" or "1 # 2" short.
    cut = "#" in text and not isinstance(parsed["value"], str | list | dict)
    return text if cut or len(parsed) > 1 else parsed["value"]


def parse_overrides(overrides: Overrides) -> list[tuple[str, object]]:
    """Keys and values, in order, from a mapping or from `KEY=VALUE` strings."""
    if isinstance(overrides, Mapping):
        return [(str(key), _plain(value)) for key, value in overrides.items()]
    return [parse_override(o) for o in ([overrides] if isinstance(overrides, str) else overrides)]


def _plain(value: object) -> object:
    """A value from a notebook, as TOML would give it."""
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [_plain(item) for item in value]
    if hasattr(value, "tolist"):
        return value.tolist()
    return str(value) if isinstance(value, Path) else value


def split_key(key: str, document: object = None) -> list[str]:
    """The parts of a dotted key. A dot after a colon is part of a label, as in `rt:Level 1.5`,
    unless the text before it is a key that `document` holds."""
    parts: list[str] = []
    while True:
        if quoted := _QUOTED.match(key):
            part, rest = quoted[1] or quoted[2] or "", key[quoted.end() :]
        else:
            part, _, rest = key.partition(".")
            if ":" in part:
                held = document if isinstance(document, dict) else {}
                stems = [k for k in held if key.startswith(f"{k}.") and key not in held]
                part = max(stems, key=len, default=key)
                rest = key[len(part) + 1 :]
        parts.append(part.strip())
        if not rest:
            return parts
        key, document = rest, _child(document, parts[-1])


def value_at(document: object, parts: Sequence[str | int]) -> Any:
    """The value of a key, given in parts; None if the document lacks it."""
    return reduce(_child, map(str, parts), document)


def _child(node: object, part: str) -> object:
    if isinstance(node, list):
        index = _index(node, part)
        return None if index is None else node[index]
    return node.get(part) if isinstance(node, dict) else None


def _index(items: list[Any], part: str) -> int | None:
    """A list's item by its position from 0, or by its `name`."""
    if part.isdecimal() and len(part) < 10 and int(part) < len(items):
        return int(part)
    names = [fold(str(item.get("name"))) if isinstance(item, dict) else None for item in items]
    return names.index(fold(part)) if fold(part) in names else None


def apply_override(document: dict[str, Any], key: str | Sequence[str], value: object) -> None:
    """Set a key, dotted or in parts, in place; or remove it if `value` is None."""
    parts = split_key(key, document) if isinstance(key, str) else key
    key = ".".join(parts)
    node: Any = document
    for depth, part in enumerate(parts):
        last, above = depth == len(parts) - 1, ".".join(parts[:depth])
        slot: int | str | None = part
        if isinstance(node, list):
            slot = _index(node, part)
            if slot is None and part == str(len(node)) and value is not None:
                slot = len(node)
                node.append({})
            if slot is None:
                count = f"has {len(node)} item(s), numbered from 0"
                raise InputError(f"--set {key}: '{above}' {count}, and none is '{part}'")
        elif not isinstance(node, dict):
            raise InputError(f"--set {key}: '{above}' is a single value, with no keys inside it")
        elif part not in node:
            if value is None:
                break
            node[part] = [] if not last and parts[depth + 1] == "0" else {}
        if not last:
            node = node[slot]
        elif value is None:
            del node[slot]
        else:
            node[slot] = copy.deepcopy(value)


def explain(error: ValidationError, model: type[BaseModel], file: str | None = None) -> InputError:
    """A validation error in the case file's own terms, with every problem in it."""
    problems = []
    for fault in error.errors(include_url=False):
        place, known = _walk(model, fault["loc"])
        key = ".".join(place)
        if fault["type"] == "extra_forbidden":  # its message has the key
            problems.append(Problem(_misplaced(key, model) or unknown_key(key, known), file))
        else:
            problems.append(Problem(_reason(fault), file, key or None))
    return InputError(dict.fromkeys(problems))


def check_key(parts: Sequence[str], model: type[BaseModel]) -> None:
    """Refuse a key that the model lacks. Removing a misspelt key would otherwise pass unseen."""
    current: type[BaseModel] | None = model
    listed = False
    for depth, part in enumerate(parts):
        if current is None or listed:  # a list's item, by position or name
            listed = False
            continue
        fields = {field.alias or name: field for name, field in current.model_fields.items()}
        field = fields.get(part.partition(":")[0])
        if field is None:
            raise InputError(f"--set: {unknown_key('.'.join(parts[: depth + 1]), list(fields))}")
        current = _model_in(field.annotation)
        listed = typing.get_origin(field.annotation) in (list, tuple)


def _misplaced(key: str, model: type[BaseModel]) -> str | None:
    """For a section's key that was given without its section, as in `--set doses=5000`.

    Also for a key of no section that was typed below one's heading.
    """
    if "." in key and (last := key.rpartition(".")[2]) in model.model_fields:
        return f"unknown key '{key}'. Put '{last}' at the top of the file, before any [section]"
    for name, field in model.model_fields.items():
        section = _model_in(field.annotation)
        is_list = typing.get_origin(field.annotation) in (list, tuple)
        if section and not is_list and key.partition(":")[0] in section.model_fields:
            return f"unknown key '{key}'. Did you mean '{name}.{key}', in the section [{name}]?"
    return None


def unknown_key(key: str, known: Sequence[str]) -> str:
    """The message for a key that is none of these, with the nearest."""
    hint = suggestion(key.rpartition(".")[2], known, f"Expected one of: {', '.join(known)}")
    return f"unknown key '{key}'. {hint}"


def _reason(fault: Mapping[str, Any]) -> str:
    if fault["type"] == "missing":
        return "it is missing"
    if fault["type"] in {"value_error", "assertion_error"}:
        return message_of(fault["ctx"]["error"])
    given = fault["input"]
    shown = repr(given) if len(repr(given)) < 60 else f"{repr(given)[:57]}..."
    kinds = {"model_type": "a table of keys", "dict_type": "a table of keys"}
    kinds |= {"list_type": "a list", "tuple_type": "a list", "bool_type": "true or false"}
    if fault["type"] in kinds:
        return f"expected {kinds[fault['type']]}, not {shown}"
    reason = f"{fault['msg'].replace('Input should be', 'expected')}, not {shown}"
    if fault["type"] == "literal_error" and isinstance(given, str):
        hint = suggestion(given, re.findall(r"'([^']*)'", fault["ctx"]["expected"]))
        reason += hint and f". {hint}"
    return reason


def _walk(model: type[BaseModel], location: Sequence[int | str]) -> tuple[list[str], list[str]]:
    """A location as a user's key, and the keys allowed where it ends."""
    place: list[str] = []
    known: list[str] = []
    current: type[BaseModel] | None = model
    for part in location:
        if isinstance(part, str) and current is not None:
            if part == current.__name__:  # pydantic's name for one side of a union
                continue
            fields = {f.alias or name: f for name, f in current.model_fields.items()}
            known = list(fields)
            current = _model_in(fields[part].annotation) if part in fields else None
        place.append(str(part))
    return place, known


def _model_in(annotation: object) -> type[BaseModel] | None:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(_model_in, typing.get_args(annotation))), None)
