"""A form's fields, their made-up starting values, and numbers as people type them."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

from vaxplan.case.schema.labels import name_of
from vaxplan.case.schema.settings import AMOUNTS, PARAMETERS
from vaxplan.case.schema.wording import full_key, label_of
from vaxplan.errors import InputError
from vaxplan.notices import quoted
from vaxplan.tables.names import fold
from vaxplan.tables.settings import unknown_key
from vaxplan.web.messages import Fault, Refusal

Kind = Literal["text", "number", "count", "percent", "choice", "tick"]
Change = tuple[str, str, object]  # a field, the key that it changes, and the new value

OF_CAMPAIGN = "campaign.", "surveillance.", "costs.", "brands."  # how those fields' names begin

STARTING_DISEASE: dict[str, dict[str, Any]] = {  # made up
    "rt": {"distribution": "lognormal", "interval": [1.1, 1.5]},
    "efficacy": {"distribution": "beta", "interval": [0.7, 0.92]},
    "household_transmission": {"distribution": "uniform", "low": 0.15, "high": 0.35},
}

_PLAIN = re.compile(r"-?(?:\d{1,15}(?:\.\d{0,20})?|\.\d{1,20})(?:e-?\d\d?)?", re.ASCII)
_THOUSANDS = re.compile(r"[1-9]\d{0,2}([, .'_])\d{3}(?:\1\d{3})*")
_LIST_OR_THOUSANDS = re.compile(r"[1-9]\d\d[, ][1-9]\d\d|[1-9]\d{0,2}(?:[, ][1-9]\d\d){2,}")


@dataclass(frozen=True)
class Field:
    """One control of a form, with the value that it starts from."""

    name: str  # the case's dotted key, where it stands for one
    label: str
    kind: Kind
    value: str = ""  # the case's own, as text
    help: str = ""
    note: str = ""  # what the case holds that the field cannot show
    options: tuple[tuple[str, str], ...] = ()  # value and label
    placeholder: str = ""
    locked: bool = False
    asked: bool = False  # whether a table cannot be read until it is filled in

    @property
    def title(self) -> str:
        """The words beside it on the page. A range's two ends share them."""
        seen = label_of("supply.doses") if self.name == "supply.amount" else None
        return seen or self.label.removesuffix(", low")

    @property
    def id(self) -> str:
        return re.sub(r"[^a-z0-9]", lambda mark: f"-{ord(mark[0]):x}-", self.name)


Form = dict[str, Field]


def form_of(fields: Iterable[Field]) -> Form:
    return {field.name: field for field in fields}


def shown(value: object, kind: Kind) -> str:
    """A case's value as a field shows it, and would read it back."""
    if value is None or value is False:
        return ""
    if value is True:
        return "yes"
    if isinstance(value, list | tuple):
        return ", ".join(map(str, value))
    if not isinstance(value, int | float):
        return str(value)
    if kind == "percent":
        return f"{100 * value:.10g}" + "%" * (0 < 100 * value <= 1)
    return f"{value:,.0f}" if kind == "count" and value % 1 == 0 else f"{value:.12g}"


def shown_list(figures: Sequence[object], kind: Kind) -> str:
    """As `typed_list` reads it back."""
    text = "; ".join(shown(figure, kind) for figure in figures)
    return text.replace(",", "") if _LIST_OR_THOUSANDS.fullmatch(text) else text


def typed(text: str, kind: Kind) -> float:
    """A number from what was typed. Raises ValueError where it could be misread."""
    folded = fold(text)
    signed = folded.endswith("%")
    digits = folded.removesuffix("%").strip()
    grouped = _THOUSANDS.fullmatch(digits)
    if grouped and kind == "count":
        if digits.count(".") == 1:
            raise ValueError(f"{quoted(text)} could be thousands or a fraction; omit the point")
        digits = digits.replace(grouped[1], "")
    elif not grouped and kind != "count":  # 20,00 doses is more likely a slip than 20
        digits = digits.replace(",", ".")
    if not _PLAIN.fullmatch(digits) or (signed and kind != "percent"):
        example = {"percent": "85", "count": "50,000"}.get(kind, "1.5")
        raise ValueError(f"expected a number such as {example}, not {quoted(text)}")
    number = float(digits)
    if kind != "percent":
        return int(number) if number % 1 == 0 and abs(number) < 1e15 else number
    if 0 < number <= 1 and not signed:
        advice = f"type {100 * number:g} for {100 * number:g}%, or {digits}% if that is meant"
        raise ValueError(f"this is a percentage, so {advice}")
    return float(f"{number / 100:.15g}")


def typed_list(text: str, kind: Kind) -> list[float]:
    """Numbers with semicolons between, or other marks that cannot be part of one.

    Raises ValueError for `100,200,300`, which may be three figures or one.
    """
    if _LIST_OR_THOUSANDS.fullmatch(folded := fold(text)):
        figures = re.split("[, ]", folded)
        advice = f"type {''.join(figures)}, or {'; '.join(figures)}"
        raise ValueError(f"{quoted(text)} could be one figure or {len(figures)}; {advice}")
    marks = ";" if ";" in text or _THOUSANDS.fullmatch(folded) else r",? +(?!%|0\d\d\b)"
    return [typed(part, kind) for part in re.split(marks, folded.strip("; ")) if folded]


class Entries:
    """What was typed into a form. A field that was not sent keeps the case's value."""

    def __init__(self, form: Form, sent: Mapping[str, str]) -> None:
        self.form = form
        self._sent = {name: text.strip() for name, text in sent.items()}
        self._faults: list[Fault] = []
        self._details: list[str] = []
        self._owners: dict[str, str] = {}
        for name, text in self._sent.items():
            if (field := form.get(name)) is None:
                self._details.append(f"form: {unknown_key(name, list(form))}")
                self._faults.append(Fault(self._details[-1]))
            elif field.locked and text:
                self.refuse(name, field.note)
            elif field.options and text not in (known := dict(field.options)):
                self.refuse(name, f"expected one of {', '.join(known)}; not {quoted(text)}")
            elif field.kind == "tick" and text not in ("", "yes"):
                self.refuse(name, f'expected "yes" or nothing, not {quoted(text)}')
        self.check()

    def text(self, name: str) -> str:
        return self._sent.get(name, self.form[name].value)

    def changed(self, *names: str) -> bool:
        return any(name in self.form and self.text(name) != self.form[name].value for name in names)

    def value(self, name: str, kind: Kind | None = None, *, required: bool = False) -> object:
        """As a case file would give it; None if it is empty or unreadable."""
        text, kind = self.text(name), kind or self.form[name].kind
        if kind == "tick":
            return bool(text)
        if not text and required:
            self.refuse(name, "fill this in")
        if not text or kind in ("text", "choice"):
            return text or None
        try:
            number = typed(text, kind)
        except ValueError as error:
            self.refuse(name, str(error))
            return None
        # The case judges the range, and would take a bare 1.2 for a mistyped 1.2%.
        return f"{100 * number:g}%" if kind == "percent" and not 0 <= number <= 1 else number

    def under(self, prefix: str) -> list[str]:
        """The fields whose names begin so."""
        return [name for name in self.form if name.startswith(prefix)]

    def row(self, prefix: str, key: str) -> dict[str, str]:
        """A row's fields by cell, or none if all are empty. They own the case's row at `key`."""
        cells = {name.removeprefix(prefix): name for name in self.under(prefix)}
        if not any(map(self.text, cells.values())):
            return {}
        self._owners |= {key: cells["name"]} | {f"{key}.{c}": name for c, name in cells.items()}
        return cells

    def items(self, name: str) -> list[str]:
        return [item.strip() for item in re.split("[,;]", self.text(name)) if item.strip()]

    def figures(self, name: str, kind: Kind) -> list[float]:
        """Empty if they are unreadable."""
        try:
            return typed_list(self.text(name), kind)
        except ValueError as error:
            self.refuse(name, str(error))
            return []

    def tiers(self, name: str) -> list[list[str]]:
        """Semicolons part them, or commas where there are none."""
        text = self.text(name)
        tiers = filter(str.strip, text.split(";" if ";" in text else ","))
        return [[each.strip() for each in tier.split("&")] for tier in tiers]

    def owns(self, name: str, key: str) -> None:
        """Record that a problem with this key of the case is that field's."""
        self._owners[key] = name

    def refuse(self, name: str, reason: str) -> None:
        self._faults.append(Fault(f"{self.form[name].title}: {reason}", field=name))
        self._details.append(f"{self.form[name].label}: {reason}")

    def check(self) -> None:
        if faults := tuple(dict.fromkeys(self._faults)):
            raise Refusal(422, "\n".join(dict.fromkeys(self._details)), faults)

    def blamed(self, error: InputError, unseen: str | None = None) -> Refusal:
        """The case's problems, each in the words of its field.

        `unseen` is a case file that we wrote. The detail is the command line's message.
        """
        faults = []
        for problem in error.problems:
            name = self.owner(problem.key) or self.owner(problem.remedy)
            field = self.form.get(self.owner(problem.key) or "")
            ours = problem.file == unseen or (name and str(problem.file).endswith(".toml"))
            fault = Fault.of(problem, field.title if field else None)
            # A problem with a table belongs beside the place to upload it.
            row = PARAMETERS.get(full_key(problem.key or ""))
            name = name or (f"file-{row.name}" if row and row.table else None)
            faults.append(replace(fault, file=None if ours else problem.file, field=name))
        detail = str(error).replace(f"{unseen}: ", "") if unseen else str(error)
        return Refusal(422, detail, tuple(faults))

    def owner(self, key: str | None) -> str | None:
        """The field that holds a key of the case, or the section that the key is in."""
        while key:
            column = key.split(".", 2)[-1] if key.startswith("uncertainty.") else ""
            amount = "supply.amount" * (key.removeprefix("supply.") in AMOUNTS)
            names = key, column, f"{name_of(column)}.low", amount
            if name := self._owners.get(key) or next(filter(self.form.__contains__, names), None):
                return name
            key = key.rpartition(".")[0]
        return None

    def in_words(self) -> dict[str, str]:
        """Every field of a plan by its label, to say how two plans differ."""
        words = {}
        for name, field in self.form.items():
            if name.startswith(OF_CAMPAIGN):
                continue
            text = self.text(name)
            if field.kind == "percent" and text:
                text = text.removesuffix("%") + "%"
            words[field.label] = dict(field.options).get(text) or text or field.placeholder or "–"
        return words
