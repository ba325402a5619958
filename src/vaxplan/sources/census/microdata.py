"""Rosters of people in sampled households: ACS microdata, IPUMS extracts and their like."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from vaxplan.arrays import Flags, Floats, Ints
from vaxplan.errors import InputError
from vaxplan.notices import notice
from vaxplan.phrases import first_few
from vaxplan.sources.bands import OLDEST, Band, group_of_age
from vaxplan.sources.communities import COMMUNITY, columns_asked, group_ids
from vaxplan.tables.declaration import Source
from vaxplan.tables.formats.grid import factorise
from vaxplan.tables.names import fold, header_words, listed
from vaxplan.tables.questions import Reading
from vaxplan.tables.reader import read_table
from vaxplan.tables.roles import Role, TableKind, choose, require
from vaxplan.tables.table import Table

SERIAL = Role(
    "household",
    "households' ids",
    ("SERIALNO", "SERIAL", "household_id", "household", "hh_id", "hhid"),
    together=("SERIALNO", "SERIAL"),
)
AGE = Role("age", "ages", ("AGEP", "AGE"))
HOUSEHOLD_WEIGHT = Role(
    "weight",
    "households' weights",
    ("WGTP", "HHWT", "household_weight", "weight"),
    r"weight|wg?t",
    r"\d",
    "numbers",
)
PERSON_WEIGHT = Role("person_weight", "people's weights", ("PWGTP", "PERWT", "person_weight"))
MICRODATA = TableKind(
    "Who lives with whom",
    "Survey records, such as the ACS person file.",
    (SERIAL, AGE, HOUSEHOLD_WEIGHT, PERSON_WEIGHT, COMMUNITY),
    keys=("sum_over",),
    several=True,
)
PERSON_NUMBER = ("SPORDER", "PERNUM")
HEAD_COUNT = ("NP", "NUMPREC", "PERSONS")
SAMPLE = ("SAMPLE", "YEAR")
STATE = ("STATE", "ST", "STATEFIP")
AREAS = ("community", "area", "fips", "COUNTYFIP", "PUMA", "GEOLEV2", "GEOLEV1", *STATE)
_DIGITS = {"COUNTYFIP": 3, "PUMA": 5}  # of the codes that are unique only within a state
# Other places, within which a survey may number its households.
_PLACE = re.compile(
    r"(?:region|province|county|district|municipality|ward|village|cluster|psu|ea|hv 001|hh 1)"
    r"(?: (?:id|code|name|number|no))?"
)
# The codes for group quarters: prisons, care homes, dormitories and barracks.
QUARTERS = {"TYPEHUGQ": (2, 3), "RELSHIPP": (37, 38), "RELP": (16, 17), "GQ": (3, 4)}
INTERNATIONAL_QUARTERS = (20, 21, 22, 29)
_CENSUS = notice("`households.sizes` and `households.ages`")
UNKNOWN_AGE = 999
NEW_PUMAS = (2012, 2022)  # the first years of the ACS with each census's areas


@dataclass(frozen=True, eq=False)
class Survey:
    """The private households of a roster. Arrays are by household unless they say otherwise."""

    file: str
    members: Ints  # (households, age groups)
    weights: Floats
    area: Ints  # an index into `ids`
    ids: list[str]
    names: list[str | None]  # a roster gives none
    residents: Floats  # (areas, age groups), with group quarters
    left_out: Floats  # (areas,), the people who are not in these households
    notes: list[str]
    readings: list[Reading]
    attributes: dict[str, list[str]]  # by area: the columns that `only` uses
    aliases: list[list[str]] = field(default_factory=list)


def read_sample(
    sources: Sequence[Source], groups: Sequence[Band], only: Sequence[str] | None, *, by_area: bool
) -> Survey:
    """Read a person file, alone or with its housing file. Without `by_area`, areas are pooled."""
    group = group_of_age(groups)
    roster = _Roster(*_person_and_housing(sources))
    people, household = roster.people, roster.household
    age = people.numbers(people.used_for(AGE.name)[0], low=0)
    for row in np.flatnonzero((age > OLDEST) & (age != UNKNOWN_AGE))[:5]:
        people.complain(f"an age of {age[row]:g}; expected 0 to {OLDEST}.", row=int(row))
    weights, person_weights = roster.weights()
    quarters = roster.quarters()
    roster.check_complete(quarters)

    known = age <= OLDEST
    unaged = np.bincount(household, weights=~known) > 0
    if unaged.any():
        said = f"{unaged.sum():,} sampled households have a member of unknown age ({UNKNOWN_AGE})"
        people.warn(f"{said}, and are left out.")
    private = ~quarters & ~unaged & (weights > 0)
    if not private.any():
        raise people.error("no private household has a weight above 0.")
    ids, area = roster.areas() if by_area else (["all"], np.zeros(len(weights), dtype=np.int64))

    heads = np.unique(area, return_index=True)[1].tolist()
    attributes = {
        name: [cells[head] for head in heads]
        for table, _ in reversed(roster.files)
        for name, column in columns_asked(table, only).items()
        if (cells := roster.text([column]))
    }
    total = float(weights[private].sum())
    readings = [people.select(private[household]).reading(total, "households, by their weights")]
    readings += [housing.select(rows[private]).reading() for housing, rows in roster.files[:-1]]
    width, in_group = len(groups), group[age[known].astype(np.int64)]
    members = np.bincount(household[known] * width + in_group, minlength=len(weights) * width)
    cell = area[household[known]] * width + in_group
    residents = np.bincount(cell, person_weights[known], len(ids) * width)
    return Survey(
        people.file,
        members.reshape(-1, width)[private],
        weights[private],
        area[private],
        ids,
        [None] * len(ids),
        residents.reshape(-1, width).astype(float),
        np.bincount(area[household], person_weights * ~private[household], len(ids)).astype(float),
        roster.notes,
        readings,
        attributes,
    )


def _person_and_housing(sources: Sequence[Source]) -> tuple[Table, Table | None]:
    if not 1 <= len(sources) <= 2:
        fault = "expected a person file, or a person and a housing file."
        raise InputError(fault, key="households.microdata")
    tables = [read_table(source, MICRODATA) for source in sources]
    people, *others = sorted(tables, key=lambda table: not AGE.candidates(table))
    require(people, AGE)
    if others and AGE.candidates(others[0]):
        advice = "Give one person file, and at most one housing file."
        raise others[0].error(f"both this and {people.file} list people. {advice}")
    return people, others[0] if others else None


def _serials(table: Table, sample: str | None) -> list[str]:
    """Each row's household. IPUMS numbers them afresh in every sample."""
    column = require(table, SERIAL)
    serials = table.text(column)
    if rounded := next((text for text in serials if "E+" in text or "e+" in text), None):
        fault = f"{rounded!r} is a household id that a spreadsheet rounded. Use the original file."
        table.complain(fault, row=serials.index(rounded), column=column)
    table.check()
    serials = [text if text.isascii() else fold(text).upper() for text in serials]
    if sample is None:
        return serials
    return list(map("/".join, zip(table.text(sample), serials, strict=True)))


class _Roster:
    """People joined to their households. Arrays are by household unless they say otherwise."""

    def __init__(self, people: Table, housing: Table | None) -> None:
        self.people = people
        self.notes: list[str] = []
        sample = people.find(*SAMPLE)
        self.samples = sorted(set(people.text(sample))) if sample else []
        several = len(self.samples) > 1
        serials = _serials(people, sample if several else None)
        self.serials, self.household = factorise(serials)
        if housing is None:
            self._part_by_area(serials)
        self.first = np.unique(self.household, return_index=True)[1]
        if number := people.find(*PERSON_NUMBER):
            numbers = people.numbers(number, low=0, whole=True)
            people.check()
            order = np.lexsort([numbers, self.household])
            same = np.diff(self.household[order]) == 0
            self.first = order[np.r_[True, ~same]]
            for row in order[1:][same & (np.diff(numbers[order]) == 0)][:5]:
                people.complain(f"a person of {serials[row]} is listed twice.", row=int(row))
        # Each file with each household's row in it. The housing file is believed first.
        self.files = [(people, self.first)]
        if housing is not None:
            rows = self._join(housing, housing.find(*SAMPLE) if several else None)
            self.files.insert(0, (housing, rows))

    def _part_by_area(self, serials: list[str]) -> None:
        """Some surveys number households afresh in each area."""
        for column in [*filter(None, map(self.people.find, AREAS)), *self._places()]:
            areas, area = group_ids(self.people.text(column, required=False))
            if len(np.unique(self.household * len(areas) + area)) > len(self.serials):
                serials = [f"{areas[at]}/{text}" for at, text in zip(area, serials, strict=True)]
                self.serials, self.household = factorise(serials)
                self.people.warn(
                    f"household ids repeat from one {column} to another, so each was taken for a "
                    "household of its own."
                )

    def _places(self) -> list[str]:
        return [column for column in self.people.columns if _PLACE.fullmatch(header_words(column))]

    def _join(self, housing: Table, sample: str | None) -> Ints:
        row_of = {text: row for row, text in enumerate(_serials(housing, sample))}
        if len(row_of) < len(housing):
            raise housing.error("a household is listed twice.")
        if absent := [text for text in self.serials if text not in row_of]:
            raise housing.error(
                f"no row for {len(absent):,} of the households in {self.people.file}: "
                f"{first_few(absent)}. Are the two files of the same year and area?"
            )
        rows = np.array([row_of[text] for text in self.serials])
        if count := housing.find(*HEAD_COUNT):
            occupied = housing.numbers(count, low=0, optional=True) > 0
            occupied[rows] = False
            if occupied.any():
                said = f"{occupied.sum():,} occupied homes have nobody in {self.people.file}"
                housing.warn(f"{said}, and are left out.")
        return rows

    def _locate(self, names: Sequence[str]) -> tuple[Table, str, Ints] | None:
        """A household's column in either file, and each household's row there."""
        return next(((t, c, rows) for t, rows in self.files if (c := t.find(*names))), None)

    def _numbers(self, names: Sequence[str]) -> Floats | None:
        if (found := self._locate(names)) is None:
            return None
        table, column, rows = found
        values = table.numbers(column, low=0, optional=True)[rows]
        table.check()
        return values

    def text(self, names: Sequence[str]) -> list[str] | None:
        if (found := self._locate(names)) is None:
            return None
        table, column, rows = found
        values = table.text(column)
        table.check()
        return [values[row] for row in rows.tolist()]

    def weights(self) -> tuple[Floats, Floats]:
        """The weight of each household, and of each person."""
        column = choose(self.people, PERSON_WEIGHT)
        person = self.people.numbers(column, low=0) if column else None
        weighted = ((t, c, rows) for t, rows in self.files if (c := choose(t, HOUSEHOLD_WEIGHT)))
        if found := next(weighted, None):
            table, column, rows = found
            values = table.numbers(column, low=0)
            table.check()
            weights = values[rows]
            if table is self.people and (differs := values != weights[self.household]).any():
                fault = (
                    "differs from the weight of another member of the household. A household has "
                    'one weight; head a column of people\'s weights "person_weight".'
                )
                table.complain(fault, row=int(differs.argmax()), column=column)
        elif person is not None:
            weights, file = person[self.first], self.people.file
            self.notes.append(f"{file} has no household weights: each householder's is used.")
        else:
            weights = np.ones(len(self.first))
            self.people.warn("it has no weights, so each household counts once.")
        self.people.check()
        return weights, weights[self.household] if person is None else person

    def quarters(self) -> Flags:
        flags = np.array(["GQ" in text.upper() for text in self.serials])
        for name, codes in QUARTERS.items():
            if (values := self._numbers([name])) is not None:
                if unknown := int(np.isnan(values).sum()):
                    said = f"{name} is empty for {unknown:,} household(s), taken as private."
                    self.people.warn(said)
                flags |= np.isin(values, codes + (INTERNATIONAL_QUARTERS if name == "GQ" else ()))
        return flags

    def check_complete(self, quarters: Flags) -> None:
        """An extract that was filtered by person would give households that are too small."""
        if (stated := self._numbers(HEAD_COUNT)) is None:
            return
        seen = np.bincount(self.household)
        if (partial := np.flatnonzero((stated > seen) & ~quarters)).size:
            found = [f"{self.serials[i]} ({seen[i]} of {stated[i]:.0f})" for i in partial]
            raise self.people.error(
                f"some households' members are missing: {first_few(found)}. Download whole "
                "households, with no filter on people."
            )

    def areas(self) -> tuple[list[str], Ints]:
        source = self.people.file
        if len(self.samples) > 1:
            said = f"several samples ({first_few(self.samples)}) would count the population once"
            raise self.people.error(f"{said} each. Keep one, or give " + _CENSUS + " too.")
        name = next((name for name in AREAS if self._locate([name])), None)
        if name is None:
            places = [c for c in self._places() if c in self.people.unclaimed(300)]
            if places := [c for c in places if len(self.people.distinct(c)) > 1]:
                said = f"{listed(places)} could hold the communities"
                likeliest = {"columns": {"community": places[0]}}
                raise self.people.ask("column", said, likeliest, {"sum_over": places})
            self.notes.append(f'{source} has no area column, so it is one community, "all".')
            return ["all"], np.zeros(len(self.first), dtype=np.int64)
        codes = self.text([name]) or []
        if name == "COUNTYFIP" and (hidden := sum(not code.strip("0.") for code in codes)):
            said = "COUNTYFIP is 0, which means not identifiable, "
            said += f"for {hidden:,} sampled households"
            if not self._locate(["PUMA"]):
                raise InputError(f"{said}. Download PUMA too, or give " + _CENSUS + ".", source)
            name, codes = "PUMA", self.text(["PUMA"]) or []
            self.people.warn(f"{said}, so the communities are the areas that PUMA gives.")
        if name == "PUMA" and (years := self._numbers(["MULTYEAR"])) is not None:
            for year in [year for year in NEW_PUMAS if years.min() < year <= years.max()]:
                said = f"MULTYEAR mixes the PUMAs of {year - 12} and of {year - 2}, so one place"
                said += " has two codes. Use a one-year sample, or give " + _CENSUS + " too."
                raise self.people.error(said)
        if found := self._locate([name]):
            found[0].use("community", found[1])
        if digits := _DIGITS.get(name):
            states = self.text(STATE) or [""] * len(codes)
            states = [state and state.removesuffix(".0").zfill(2) for state in states]
            codes = [code.removesuffix(".0").zfill(digits) for code in codes]
            codes = list(map("".join, zip(states, codes, strict=True)))
        self.notes.append(f"The communities are the areas that {name} gives in {source}.")
        ids, area = group_ids(codes)
        order = np.argsort(ids)
        return [ids[index] for index in order], np.argsort(order)[area]
