"""The ages or household sizes that a label gives: `5-17`, `Y_GE65`, `six or more`."""

import re
import unicodedata

from vaxplan.tables.names import per_label

Span = tuple[int, int | None]  # first and last, both included; an open span has no last

_AGE_FILLER = re.compile(
    r"\b(?:age[ds]?|groups?|years?|yrs?|y|a|old|of|pop|population|from|de|ans?|años?|anos?|anni"
    r"|jahren?|jaar)\b|^t (?=\d+ ?\D)"
)
_SIZE_FILLER = re.compile(
    r"\b(?:households?|hh|hhsize|sizes?|persons?|pers|people|members?|of|with|in|the|personen"
    r"|personnes?|personas?)\b"
)
_NUMBER_WORDS = "zero|one|two|three|four|five|six|seven|eight|nine|ten|eleven|twelve"
_NUMBERS = {word: str(number) for number, word in enumerate(_NUMBER_WORDS.split("|"))}
_N = r"(?<!\d)\d{1,3}(?!\d)"
_MORE = r"over|older|above|up|more|plus|m[aá]s|mais|mehr|älter"
_LESS = r"under|less than|fewer than|younger than|below|lt|u|unter|moins|menos"
_RANGES = [
    rf"(?P<first>{_N})(?: ?- ?| to | bis )(?:(?:{_LESS}) |< ?)(?P<end>{_N})",
    rf"(?P<first>{_N})(?: ?- ?| to | and | bis | à | )(?P<last>{_N})",
    rf"\[(?P<first>{_N}), ?(?:(?P<end>{_N})\)|(?P<last>{_N})\]|inf[)\]])",  # as R's `cut` writes
    rf"\((?P<after>{_N}), ?(?:(?P<last>{_N})\]|inf[)\]])",
    rf"(?P<first>{_N}) ?(?:\+|p|(?:(?:and|or|&|et|ou|o|e|und|oder) )?(?:{_MORE}))",
    rf"(?:>= ?|\b(?:ge|gte|at least) )(?P<first>{_N})",
    rf"(?:\b(?:{_LESS}) |< ?)(?P<end>{_N})",
    rf"(?:<= ?|\b(?:le|lte|up to) )(?P<last>{_N})",
    rf"(?P<last>{_N}) (?:and|or) (?:under|younger|less|fewer|below)",
    rf"(?P<first>(?P<last>{_N}))",
]
_ABOVE = rf"(?:> ?|\b(?:over|above|more than|older than|gt|über) )(?P<after>{_N})"
_WHOLE_LABELS = [re.compile(pattern) for pattern in [*_RANGES, _ABOVE]]
_MONTHS = re.compile(r"(.*?) (?:months?|mths?|mos?)")
_PART_OF_YEAR = re.compile(r" ?(?:months?|mths?|mos?|m(?= (?:to )?\d)|(weeks?|wks?))\b")
_SEXES = {
    "female": "f|females?|wom[ae]n|femmes|mujeres|weiblich",
    "male": "m|males?|m[ae]n|hommes|hombres|männlich",
    "both": "t|b|total|both(?: sexes)?|all(?: persons)?|persons",
}
_SEX = re.compile(rf"\b(?:{'|'.join(f'(?P<{sex}>{words})' for sex, words in _SEXES.items())})\b")


@per_label
def plain_words(label: str) -> str:
    """Lower case, with words and numbers apart and every kind of dash a hyphen."""
    text = unicodedata.normalize("NFKC", label).casefold()
    text = re.sub(r"[‐-―−]", "-", text).replace("≥", ">=").replace("≤", "<=")
    text = re.sub(r"(?<=\d)(?=[a-z])|(?<=[a-z])(?=\d)|[_:]|(?<!\d)-|-(?!\s*\d)", " ", text)
    return " ".join(text.split())


def _without(filler: re.Pattern[str], label: str) -> str:
    return " ".join(filler.sub(" ", plain_words(label)).split())


def _span(text: str) -> Span | None:
    found = next(filter(None, (pattern.fullmatch(text) for pattern in _WHOLE_LABELS)), None)
    if found is None:
        return None
    ends = {name: int(end) for name, end in found.groupdict().items() if end}
    first = ends["after"] + 1 if "after" in ends else ends.get("first", 0)
    last = ends["end"] - 1 if "end" in ends else ends.get("last")
    return (first, last) if last is None or first <= last else None


@per_label
def years(label: str) -> Span | None:
    """The first and last year of age of a label, both included. An open band has no last.

    None unless the whole label is a range of whole years, so that the range can stand for it:
    `adults`, `65+ in care` and `6 months-4` are not. `lowest_age` reads the last two.
    """
    text = _without(_AGE_FILLER, label)
    if not (in_months := _MONTHS.fullmatch(text)):
        return _span(text)
    first, last = _span(in_months[1]) or (1, None)
    if first % 12 or (last is not None and (last + 1) % 12):
        return None
    return first // 12, last and last // 12


def starts_above(label: str) -> bool:
    """Whether a label is such as `over 65`, which people write for both 65+ and 66+."""
    return bool(re.fullmatch(_ABOVE, _without(_AGE_FILLER, label)))


@per_label
def members(label: str) -> Span | None:
    """The least and most members of the households that a label counts; None if it is no size."""
    text = _without(_SIZE_FILLER, label).replace("single", "one")
    found = _span(re.sub(rf"\b(?:{_NUMBER_WORDS})\b", lambda word: _NUMBERS[word[0]], text))
    return found if found is None or found[1] == 0 else (max(found[0], 1), found[1])


def split_sex(label: str) -> tuple[str | None, str]:
    """`female`, `male` or `both` if a label names one, and the rest of its words."""
    text = plain_words(label)
    if not (named := {found.lastgroup for found in _SEX.finditer(text)}):
        return None, text
    sexes = named - {"both"}
    sex = sexes.pop() if len(sexes) == 1 else "both"
    return sex, " ".join(_SEX.sub(" ", text).replace(",", " ").split())


def lowest_age(label: str) -> float | None:
    """The age in years at which the first range in a label starts; None if it has none."""
    text = _without(_AGE_FILLER, label)
    ranges = filter(None, (re.search(pattern, text) for pattern in _RANGES))
    if (found := min(ranges, key=lambda found: found.start(), default=None)) is None:
        return None
    unit = _PART_OF_YEAR.match(text, found.end())
    first = found.groupdict().get("first") or found.groupdict().get("after") or 0
    return int(first) / (1 if not unit else 52 if unit[1] else 12)
