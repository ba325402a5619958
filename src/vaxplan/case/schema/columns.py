"""The rows of the table of parameters that are columns of tables, and no section's keys."""

from vaxplan.case.schema.parameter import (
    BRAND,
    CRITERION,
    DOSES,
    LEVEL,
    PERSON,
    RATE,
    SHARE,
    CaseSection,
    Range,
    setting,
)

SPREAD = ("rt", "r0", "contacts")  # three ways to give the same thing
OVER_TIME = ("efficacy_half_life", "immunity_half_life", "variant_share", "variant_advantage")
_HALF_LIFE = Range(2, 1e9)
_ADVANTAGE = Range(0, 10, in_percent=True)


class UncertainColumns(CaseSection):
    """The parameters of `[[uncertainty]]` blocks, which `blocks` reads."""

    contacts: float | None = setting(
        "Contacts per case", RATE, by=(LEVEL,), blank="this, `rt` or `r0`"
    )
    """Close contacts outside the home, per case."""
    rt: float | None = setting("Rt today", RATE, by=(LEVEL,), blank="see `contacts`")
    """How many people one case infects, with today's immunity."""
    r0: float | None = setting("R0", RATE, by=(LEVEL,), blank="see `contacts`")
    """How many people one case would infect with nobody immune. A case cannot have `rt` too."""
    household_transmission: float = setting("Household transmission", SHARE, required=True)
    """The chance that a case infects each housemate."""
    efficacy: float = setting(
        "Vaccine efficacy", SHARE, required=True, by=(*PERSON, BRAND, CRITERION)
    )
    """The chance that a course prevents infection."""
    immune: float = setting("Already immune", SHARE, default=0.0, by=PERSON)
    """The chance that a person is wholly immune, from an infection or an earlier course."""
    susceptibility: float = setting("Susceptibility", RATE, default=1.0, by=PERSON)
    """How readily a person is infected outside the home. It is relative, and used as given."""
    infectivity: float = setting("Infectivity", RATE, default=1.0, by=PERSON)
    """How readily a person infects others. It is relative, and used as given."""
    severity: float | None = setting("Deaths per infection", SHARE, by=PERSON)
    """Deaths per infection. If given, it must cover everyone."""
    severity_reduction: float = setting("Milder illness if infected", SHARE, default=0.0, by=PERSON)
    """The share of deaths averted in those infected despite a dose."""
    admission: float | None = setting("Admissions per infection", SHARE, by=PERSON)
    """Hospital admissions per infection. If given, it must cover everyone."""
    admission_reduction: float | None = setting(
        "Fewer admissions if infected", SHARE, by=PERSON, blank="`severity_reduction`"
    )
    """The share of admissions averted in those infected despite a dose."""
    years_lost: float | None = setting("Years lost by a death", Range(0, 150), by=PERSON)
    """Years of life lost by one death. It needs `severity`, and must cover everyone."""
    efficacy_half_life: float | None = setting(
        "Half-life of a course", _HALF_LIFE, by=PERSON, blank="never"
    )
    """In a campaign: days until half have lost a course's protection against infection."""
    immunity_half_life: float | None = setting(
        "Half-life of immunity", _HALF_LIFE, by=PERSON, blank="never"
    )
    """In a campaign: days until half have lost `immune`, or the immunity from an infection."""
    variant_share: float | None = setting("A variant's share today", SHARE)
    """In a campaign: a variant's share of today's infections."""
    variant_advantage: float | None = setting("The variant's advantage", _ADVANTAGE)
    """How much more that variant transmits: 0.5 is 50% more."""


class CommunityColumns(CaseSection):
    """The numbers that only the communities table gives. All but the first are a campaign's."""

    reserved_doses: float = setting("Reserved doses", DOSES, default=0.0, own=True)
    """Doses that are set aside first, as for care homes."""
    capacity: float | None = setting("Clinics' capacity", DOSES, own=True)
    """The people its clinics can vaccinate in a week, in place of `campaign.capacity_share`."""
    stock: float | None = setting("Doses that it holds", DOSES, own=True)
    """The part of `campaign.stock` that it holds. Its order is what to ship beyond that."""
    beds: float | None = setting("Its hospital beds", DOSES, own=True)
    """The beds that it has free for this disease. An empty cell means that they are not known."""
