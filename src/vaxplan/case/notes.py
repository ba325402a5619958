"""What a case assumes and what is doubtful in it, in plain words."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from vaxplan.case.case import ObservedRt
from vaxplan.case.distributions import Distribution
from vaxplan.case.labels import LEVEL, Labels
from vaxplan.case.origin import Origin
from vaxplan.case.scenarios import MAX_COMBINATIONS, Uncertainty
from vaxplan.case.series import Series
from vaxplan.model.community import Community
from vaxplan.sources.areas import listing

_FEW_IN_TAIL = 20  # sampled scenarios beyond the reliability, below which the tail is a guess


def assumptions(uncertainty: Uncertainty, communities: Sequence[Community]) -> Iterator[str]:
    settings, draws = uncertainty.settings, uncertainty.draws
    stated = []
    for place in uncertainty.layout.places:
        block, name = uncertainty.blocks[place[0]], uncertainty.name(place)
        sources = [block.sources[index] for index in block.sources_of[place[1]]]
        if place in uncertainty.held:
            yield f"{name} is held at one value: {uncertainty.held[place]}."
        elif len(sources) == 1 and isinstance(sources[0], Distribution):
            stated.append(f"{name} ({sources[0].in_words()})")
        elif any(isinstance(source, Distribution) for source in sources):
            stated.append(f"{name} (a distribution for each row)")
        for words in dict.fromkeys(s.in_words() for s in sources if isinstance(s, Series)):
            yield f"The scenarios of {name} are {words}."
    if any(community.scenarios.sampled for community in communities):
        how = "as saved with the case" if settings.sampling.draws else f"with seed {draws.seed}"
        why = f"there are over {MAX_COMBINATIONS:,} combinations"
        why = "the case has distributions" if stated or uncertainty.held else why
        yield f"Scenarios are sampled, since {why}: {draws.count:,} quasi-random draws, {how}."
    if stated:
        yield f"Drawn independently, and cut off at each parameter's range: {'; '.join(stated)}."
    if any(uncertainty.layout.is_rt):
        per = "case" if settings.rt_means == "individual" else "infected household"
        yield f"Rt counts new infections per {per}, and already includes today's immunity."
    if settings.household_dilution:
        yield (
            "In a household of n, transmission to each member is multiplied by "
            f"(n - 1)^-{settings.household_dilution:g}."
        )
    else:
        yield (
            "Transmission between two housemates is the same in households of any size, which "
            "favours large ones; household_dilution changes that."
        )
    if settings.brands:
        shares = ", ".join(f"{brand.name} {100 * brand.share:g}%" for brand in settings.brands)
        yield f"Efficacy is the mean over brands, weighted by their shares: {shares}."


def doubts(origin: Origin, communities: Sequence[Community]) -> Iterator[str]:
    uncertainty = origin.uncertainty
    layout, risk = uncertainty.layout, uncertainty.settings.risk
    if len(communities) > 1 and all(layout.is_rt) and not _rt_differs(origin):
        yield (
            "Every community shares one Rt. Local Rt moves doses more than anything else in the "
            "data; where you have it, give rt with a community column."
        )
    sampled = [community for community in communities if community.scenarios.sampled]
    count = uncertainty.draws.count
    if sampled and risk.measure == "worst":
        yield f"The measure 'worst' covers only the {count:,} sampled scenarios; worse ones exist."
    strictest = max((community.risk.reliability or 0 for community in sampled), default=0)
    if (1 - strictest) * count < _FEW_IN_TAIL - 1e-6 and strictest:
        yield (
            f"At reliability {strictest:g}, only {(1 - strictest) * count:.0f} of the {count:,} "
            "sampled scenarios lie beyond the target, so the doses depend on the draw. Raise "
            "sampling.scenarios."
        )
    if origin.table.file and origin.columns:
        ids = zip(origin.population.ids, origin.keys, strict=True)
        if absent := [name for name, key in ids if key not in origin.table.ids]:
            yield (
                f"{origin.table.file} has no row for {listing(absent)}, so the case's own values "
                "apply there. To leave communities out, use `only`."
            )


def _rt_differs(origin: Origin) -> bool:
    for number, column in set(origin.uncertainty.layout.spread):
        block = origin.uncertainty.blocks[number]
        own = [] if block.shared else [block.rows[key] for key in origin.keys]
        if any(rows.fingerprint_of((column,)) != own[0].fingerprint_of((column,)) for rows in own):
            return True
    return False


def observed_rt(origin: Origin, labels: Labels) -> Iterator[ObservedRt]:
    """The series behind the Rt columns in use, each with its level and community."""
    ids = dict(zip(origin.keys, origin.population.ids, strict=True))
    for place in dict.fromkeys(origin.uncertainty.layout.spread):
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
