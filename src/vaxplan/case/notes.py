"""What a case assumes and what is doubtful in it, in plain words."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np

from vaxplan.arrays import Flags
from vaxplan.case.origin import Origin
from vaxplan.case.schema.labels import Labels, name_of
from vaxplan.case.schema.parameter import LEVEL
from vaxplan.case.schema.wording import full_key
from vaxplan.case.uncertainty.builder import MAX_COMBINATIONS, Uncertainty
from vaxplan.case.uncertainty.values import Distribution, Series
from vaxplan.model.community import Community
from vaxplan.model.scenarios import Disease
from vaxplan.notices import Notice, case_key, either, listing, notice
from vaxplan.phrases import first_few, joined
from vaxplan.sources.rt import LEAST_USUAL, MOST_USUAL, ObservedRt
from vaxplan.tables.names import fold

_RT_SAMPLE = 20  # communities
FEW_IN_TAIL = 20  # sampled scenarios beyond the reliability, below which the tail is a guess
_LOW_SUSCEPTIBILITY = 0.2
_STATUS_AXIS, _AGE_AXIS = 1, 2


def made_up(names: Sequence[str]) -> Iterator[Notice]:
    """Notes on the values that are only there to start from: a plan's, and a campaign's."""
    if "households" in names:
        said = "The workbook still holds its made-up sample communities: do not order from it."
        yield notice(said, "made-up")
    keys = [name for name in names if name != "households"]
    for campaign in (False, True):
        if own := [key for key in keys if full_key(key).startswith("campaign.") == campaign]:
            yield notice(
                "These still have made-up starting values: {keys}. Put in estimates for your "
                "disease before ordering vaccine.",
                "made-up",
                keys=joined(list(map(case_key, own))),
                of_campaign=campaign,
            )


def assumptions(uncertainty: Uncertainty, communities: Sequence[Community]) -> Iterator[str]:
    """How the scenarios were made, and what they take for granted."""
    settings, draws = uncertainty.settings, uncertainty.draws
    stated, immune = [], "immune" in uncertainty.column_map.grids
    for place, name in uncertainty.columns.items():
        sources = uncertainty.sources(place)
        if place in uncertainty.fixed:
            yield case_key(name) + f" is held at one value: {uncertainty.fixed[place]}."
        elif any(isinstance(source, Distribution) for source in sources):
            how = sources[0].in_words() if len(sources) == 1 else "a distribution for each row"
            stated.append(case_key(name) + f" ({how})")
        for words in dict.fromkeys(s.in_words() for s in sources if isinstance(s, Series)):
            yield "The scenarios of " + case_key(name) + f" are {words}."
    if any(community.scenarios.sampled for community in communities):
        how = "as saved with the case" if settings.sampling.draws else f"with seed {draws.seed}"
        why = f"there are over {MAX_COMBINATIONS:,} combinations"
        why = "the case has distributions" if stated or uncertainty.fixed else why
        why = "they are estimated from counts" if settings.surveillance else why
        yield f"Scenarios are sampled, since {why}: {draws.count:,} quasi-random draws, {how}."
    if stated:
        said = "Drawn independently, and cut off at each parameter's range: "
        yield said + listing(stated, "; ") + "."
    per = "case" if settings.rt_means == "individual" else "infected household"
    if any(uncertainty.column_map.is_rt) and uncertainty.column_map.rt_is_r0:
        today = "Today's Rt follows from it and the share who are immune"
        today = today if immune else notice("The case gives no `immune`, so today's Rt is R0")
        yield f"R0 counts new infections per {per} with nobody immune. " + today + "."
    elif any(uncertainty.column_map.is_rt):
        yield f"Rt counts new infections per {per}, and already includes today's immunity."
    if immune:
        yield (
            "The immune are infected nowhere. Apart from age and status, they are spread at random "
            "over households, and a dose given to one of them is spent to no effect."
        )
    if settings.household_dilution:
        factor = f"(n - 1)^-{settings.household_dilution:g}"
        yield f"In a household of n, transmission to each member is multiplied by {factor}."
    else:
        yield notice(
            "Transmission between two housemates is the same in households of any size, which "
            "favours large ones; `household_dilution` changes that."
        )
    if settings.brands and settings.brand_shares:
        each = zip(settings.brands, settings.brand_shares, strict=True)
        shares = ", ".join(f"{brand.name} {100 * share:g}%" for brand, share in each)
        whose = "A plan's efficacy" if settings.campaign else "Efficacy"
        yield f"{whose} is the mean over brands, weighted by their shares: {shares}."


def doubts(origin: Origin, communities: Sequence[Community]) -> Iterator[str]:
    """Warnings of what is valid, but may not be what was meant."""
    uncertainty, column_map = origin.uncertainty, origin.uncertainty.column_map
    gives_rt = all(column_map.is_rt) and not column_map.rt_is_r0 and not origin.surveillance
    if len(communities) > 1 and gives_rt and not _rt_differs(origin):
        fading = notice(" For a campaign, also set `campaign.local_fading` to 0.")
        yield (
            "Every community shares one Rt. Lasting differences in Rt move doses more than "
            "anything else in the data, but one week's fade before the doses work. Where a "
            "difference lasts, "
            + either("give rt with a community column.", "give Rt by community.")
            + (fading if origin.campaign else "")
        )
    yield from _size_doubts(origin)
    yield from _moved_intervals(uncertainty)
    yield from _unlikely_rt(origin)
    yield from _disease_doubts(origin, communities)
    if any(column_map.is_rt) and (inert := [c.name for c in communities if _cannot_spread(c)]):
        yield (
            f"In some scenarios nobody in {first_few(inert)} has both a susceptibility and an "
            "infectivity above 0, or all such people are immune. R is 0 there, whatever the Rt "
            "given."
        )
    risks = [community.risk for community in communities if community.scenarios.sampled]
    count, measure = uncertainty.draws.count, uncertainty.settings.risk.measure
    if risks and risks[0].wanted_reliability == 1 and not risks[0].targets:
        said = f"The measure '{measure}' covers only the {count:,} sampled scenarios"
        yield f"{said}; worse ones exist."
    strictest = max((risk.reliability or 0 for risk in risks), default=0)
    if strictest and (beyond := (1 - strictest) * count) < FEW_IN_TAIL - 1e-6:
        yield (
            f"At reliability {strictest:g}, only {beyond:.0f} of the {count:,} sampled scenarios "
            "lie beyond the target, so the doses depend on the draw. "
        ) + notice("Raise `sampling.scenarios`.")
    named = zip(communities, origin.keys, strict=True)
    if origin.columns and (absent := [c.name for c, key in named if key not in origin.table.ids]):
        said = f"{origin.table.file} has no row for {first_few(absent)}, so the case's own values "
        yield said + notice("apply there. To leave communities out, use `only`.")


def unsaved_draws(uncertainty: Uncertainty) -> Iterator[str]:
    """A warning if the saved draws lack a column that the case now needs."""
    drawn = uncertainty.all_draws() if uncertainty.settings.sampling.draws else {}
    if new := [name for name in drawn if name not in uncertainty.draws.saved]:
        yield notice("`sampling.draws` has no column for {new}; sampled anew.", new=first_few(new))


def _size_doubts(origin: Origin) -> Iterator[str]:
    settings, guessed = origin.uncertainty.settings, origin.population.size_spread is not None
    if not guessed and getattr(settings.households, "size_spread", None):
        yield notice("`households.size_spread` is not used, since the household sizes are known.")
    if guessed and settings.vaccine.priority is None:
        yield (
            "Household sizes are a guess from their mean, and whom the plan invites can turn on "
            "that guess. Prefer one order of age groups for everyone, which does not go by "
            "household: set " + case_key("vaccine.priority", "best") + "."
        )


def _unlikely_rt(origin: Origin) -> Iterator[str]:
    """A series has been checked as it was read; here are the other ways to give Rt."""
    uncertainty, keys = origin.uncertainty, origin.keys[:: 1 + len(origin.keys) // _RT_SAMPLE]
    for place, name in uncertainty.columns.items():
        block = uncertainty.blocks[place[0]]
        if name_of(name) != "rt" or any(isinstance(each, Series) for each in block.sources):
            continue
        usual = np.median([uncertainty.low_and_high(rows, place) for rows in block.rows_of(keys)])
        if usual > MOST_USUAL and uncertainty.settings.rt_means == "individual":
            said = f" is about {usual:.3g}, which is more likely an R0. If so, give it as "
            yield case_key(name) + said + case_key("r0") + "."
        elif 0 < usual < LEAST_USUAL:
            said = f" is about {usual:.2g}, like a growth rate. Rt is new infections per case."
            yield case_key(name) + said


def _disease_doubts(origin: Origin, communities: Sequence[Community]) -> Iterator[str]:
    diseases = list(dict.fromkeys(community.scenarios.disease for community in communities))

    def differ(axis: int, *names: str) -> bool:
        arrays = (getattr(disease, name) for disease in diseases for name in names)
        return any((each != each.take([0], axis)).any() for each in arrays if each is not None)

    deaths_with_even_mixing = origin.contacts is None and diseases[0].severity is not None
    if diseases[0].against_infection is None:
        yield notice(
            "Infections, admissions and deaths are not counted, since an epidemic follows the "
            "efficacy against infection. Give `efficacy:infection` for everyone to count them."
        )
    elif deaths_with_even_mixing and differ(_AGE_AXIS, "susceptibility", "severity"):
        yield notice(
            "The case has no `[mixing]`, so all ages meet each other evenly. That tends to "
            "overstate deaths among the old, and can rank the everyday rules wrongly. Give a "
            "contact matrix."
        )
    why = "Susceptibility acts outside the home only, so it cannot stand for immunity"
    if (least := min(float(each.susceptibility.min()) for each in diseases)) < _LOW_SUSCEPTIBILITY:
        said = f"susceptibility is as low as {least:.3g}. {why}; "
        yield said + notice("for that, give `immune`.")
    has_vaccinated = "vaccinated" in map(fold, origin.population.statuses)
    if has_vaccinated and diseases[0].immune is None and differ(_STATUS_AXIS, "susceptibility"):
        yield notice(
            "susceptibility differs by status, and the case has no `immune`. {why}; give "
            "`immune:vaccinated` for what a past course did.",
            why=why,
        )


def _moved_intervals(uncertainty: Uncertainty) -> Iterator[str]:
    for place, name in uncertainty.columns.items():
        for source in uncertainty.sources(place):
            if isinstance(source, Distribution) and (drawn := source.moved_interval()):
                yield case_key(name) + (
                    f" ({source.in_words()}) is cut off at its range, so 95% of its draws lie "
                    f"within {drawn[0]:.3g} to {drawn[1]:.3g}. A beta (for a share) or lognormal "
                    "distribution (for a rate) keeps the interval."
                )
                break


@lru_cache(maxsize=4)
def _inert(disease: Disease) -> Flags:
    """For the scenarios that have any, which (status, age group) neither catch nor pass it on."""
    inert = disease.susceptibility * disease.infectivity == 0
    if disease.immune is not None:
        inert |= disease.immune == 1
    return np.unique(inert[inert.any(axis=(1, 2))], axis=0)


def _cannot_spread(community: Community) -> bool:
    inert = _inert(community.scenarios.disease)
    return any((each | (community.households.people == 0)).all() for each in inert)


def _rt_differs(origin: Origin) -> bool:
    for block, column in set(origin.uncertainty.column_map.contacts_or_rt):
        first, *others = origin.uncertainty.blocks[block].rows_of(origin.keys)
        if any(own.fingerprint_of((column,)) != first.fingerprint_of((column,)) for own in others):
            return True
    return False


def observed_rt(origin: Origin, labels: Labels) -> Iterator[ObservedRt]:
    """The series behind the Rt columns in use, each with its level and community."""
    ids = dict(zip(origin.keys, origin.population.ids, strict=True))
    for place in dict.fromkeys(origin.uncertainty.column_map.contacts_or_rt):
        block = origin.uncertainty.blocks[place[0]]
        level = labels.column(origin.uncertainty.name(place)).qualifiers.get(LEVEL)
        name = None if level is None else labels.kinds[LEVEL][level]
        for index in block.sources_of[place[1]]:
            series = block.sources[index]
            if not isinstance(series, Series):
                continue
            owner = block.owners.get(index)
            for key, days in series.days.items():
                whose = key or owner
                if owner in (None, whose) and (whose is None or whose in ids):
                    yield replace(days, level=name, community=ids[whose] if whose else None)
