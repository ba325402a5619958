"""A study's signed weeks: the folder `signed` of its case, which no Undo touches."""

import datetime
from dataclasses import dataclass
from pathlib import Path

from vaxplan.case.record import SIGNED, read_signed, signed_days
from vaxplan.errors import InputError
from vaxplan.tables.formats.writing import SIGNED_FILE
from vaxplan.web.store.documents import is_own_file

OFFERED = "report.html", "campaign.xlsx", "orders.csv", "schedule.csv", "result.json"


@dataclass(frozen=True)
class Listed:
    """A signed week, as the list shows it."""

    name: str  # of its folder: its first day, and any `-replaced-N`
    signed_at: datetime.datetime | None  # None if its record is damaged
    headline: str
    files: list[str]


def listed(study: Path) -> list[Listed]:
    """The latest first, each before the ones that it replaced."""
    found = []
    for day in reversed(signed_days(study)):
        for folder in sorted((study / SIGNED).glob(f"{day}*")):
            files = [name for name in OFFERED if is_own_file(study, folder / name)]
            try:
                (week,) = read_signed(folder / SIGNED_FILE)
                found.append(Listed(folder.name, week.signed_at, week.headline, files))
            except InputError as error:
                found.append(Listed(folder.name, None, error.problems[0].message, files))
    return found


def stamp(study: Path) -> list[tuple[str, int]]:
    """What changes whenever a week is signed."""
    files = (study / SIGNED / str(day) / SIGNED_FILE for day in signed_days(study))
    return [(file.parent.name, file.stat().st_mtime_ns) for file in files if file.exists()]


def needed(study: Path) -> dict[str, Path]:
    """By their paths, the files that a later week reads: each record, and the last two cases."""
    weeks = [study / SIGNED / str(day) for day in signed_days(study)]
    files = [week / SIGNED_FILE for week in weeks]
    files += [file for week in weeks[-2:] for file in (week / "case.toml", *week.glob("inputs/*"))]
    return {file.relative_to(study).as_posix(): file for file in files if is_own_file(study, file)}


def refuse_others(study: Path, uploaded: Path) -> None:
    """Raises InputError if an uploaded case has signed weeks that the study would plan without."""
    if set(signed_days(uploaded)) - set(signed_days(study)):
        raise InputError(
            "this case has signed weeks, which an upload cannot bring. Name the study, copy the "
            f"case's folder '{SIGNED}' into the folder that Studies shows, and upload it again"
        )
