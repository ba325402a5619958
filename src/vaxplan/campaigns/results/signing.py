"""What a result leaves in the record of signed weeks, and where."""

import datetime
from pathlib import Path

import numpy as np

from vaxplan.campaigns.results.campaign import Campaign
from vaxplan.campaigns.search.strategies import following
from vaxplan.case.books import by_week
from vaxplan.case.case import Case
from vaxplan.case.record import SIGNED, START_ANEW, Lots, SignedFile, digest, signed_days
from vaxplan.errors import InputError
from vaxplan.notices import either
from vaxplan.parallel.workers import Workers
from vaxplan.sources.lots import NO_DOSES
from vaxplan.tables.settings import EXAMPLES


def place_to_sign(case: Case) -> Path:
    """The folder of the case's week. Raises InputError if that week cannot be signed."""
    origin = case.require_origin()
    request = origin.request
    if not request.file or request.folder.resolve().is_relative_to(EXAMPLES.resolve()):
        said = "signed weeks are kept beside a case file of your own"
        raise InputError(said + either(". Start one with 'vaxplan new DIR --campaign'"))
    if origin.campaign is None:
        raise InputError("the case has no campaign", request.file)
    start, days = origin.campaign.settings.start, signed_days(request.folder)
    if days and days[-1] > start:
        said = f"the week of {start} cannot be signed, since that of {days[-1]} is built on it. "
        advice = either("Use --next for a new week, or --start with that day to sign it again. ")
        raise InputError(said + advice + START_ANEW, request.file)
    if any(day != start and (start - day).days < 7 for day in days):
        raise InputError(f"{start} is within the week of {days[-1]}, which is signed", request.file)
    return request.folder / SIGNED / str(start)


def signed_file(made: Campaign) -> SignedFile:
    """All that later weeks need to know of this one."""
    inputs, chosen, count = made.setting.inputs, made.chosen, made.setting.inputs.counted
    tally, shipping = chosen.tally, chosen.scored.shipping
    weekly = {name: own @ tally.probability for name, own in tally.by_week.items()}
    by_order = tally
    if not chosen.scored.follows_order:
        by_order = made.epidemic.tally(
            following(made.logistics, chosen.scored.order)[1].cover, Workers()
        )
    turns = chosen.turns if chosen.order else []
    reached = max(
        (at + 1 for at, turn in enumerate(turns) if turn.now or turn.announced), default=0
    )
    return SignedFile(
        format=1,
        start=made.start,
        signed_at=datetime.datetime.now().astimezone().replace(microsecond=0),
        headline=made.headline,
        communities=list(inputs.ids),
        age_groups=list(inputs.cells.age_groups),
        groups=list(inputs.cells.groups),
        brands=list(inputs.brands.names),
        order=list(chosen.scored.order),
        announced=[turn.tier for turn in turns[:reached] if not turn.tier.to_floor],
        opens={turn.who: turn.announced or turn.opens for turn in chosen.turns},
        shipped=(shipping.doses[0] - shipping.sent_back).tolist(),
        next_order=int(shipping.doses[1:2].sum()),
        first=chosen.schedule.first[0].tolist(),
        second=chosen.schedule.second[0].tolist(),
        deliveries=Lots.of(inputs.deliveries),
        given=by_week(inputs.administered or NO_DOSES, made.start),
        counted_on=count.day if count else None,
        counted=Lots.of(count.rows) if count else None,
        stock_stated=None if count and count.just_set else digest(count.rows if count else None),
        expected={
            name: np.append(own, tally.mean(name) - own.sum()).tolist()
            for name, own in weekly.items()
        },
        by_order={name: by_order.mean(name) for name in weekly},
    )
