"""The order is the plan: from a schedule of loose doses to whole packs, and what those allow.

Each community's use so far is rounded to packs, within the stock. The community then serves the
same queue from its own packs alone, so it gives no dose that it was not sent.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from vaxplan.arrays import Floats, Ints, ratio
from vaxplan.campaigns.supply.logistics import Logistics, Schedule
from vaxplan.campaigns.supply.serving import Step
from vaxplan.case.books import earliest_first, handed_out

_DUST = 1e-4  # of a dose: rounding in a schedule, which must not cost a pack
_WEEKS_KEPT = 4  # a community never sends back what it will use so soon
_MOST_ROUNDS = 3  # of making up for doses that expire in communities


@dataclass(frozen=True, eq=False)
class Shipping:
    """The shipments of a schedule."""

    doses: Ints  # (weeks, brands, communities)
    held: Ints  # (brands, communities): at the start, and fit to use
    sent_back: Ints  # those of them that this week's shipments need
    this_week: Floats  # (brands, communities, lots): the first of `doses`, by lot
    expired: Floats  # (weeks, brands): as each week starts, wherever they are

    @classmethod
    def of(cls, sent: Floats, held: Ints, back: Ints, expired: Floats) -> "Shipping":
        """From doses by (brand, week, community, lot), and those that expire by (brand, week)."""
        doses = sent.sum(axis=3).round().astype(np.int64).swapaxes(0, 1)
        return cls(doses, held, back, sent[:, 0].copy(), expired.T)


def packed(loose: Schedule, steps: Sequence[Step]) -> tuple[Schedule, Shipping]:
    """With no packs and no doses held, the schedule stays as it is, and orders are whole doses."""
    logistics = loose.logistics
    could_save = logistics.held.any() and (logistics.last_week < logistics.weeks).any()
    ways = (_packed(loose, steps, saving) for saving in [False, True][: 1 + could_save])
    return max(ways, key=lambda way: round(way[0].used.sum()))


def _packed(loose: Schedule, steps: Sequence[Step], saving: bool) -> tuple[Schedule, Shipping]:
    """With `saving`, the depot's lots that would expire go before those that communities hold."""
    logistics = loose.logistics
    second = logistics.doses(logistics.owed if logistics.hold_back else loose.second)
    owed = np.minimum(second, loose.used)
    quota = logistics.doses(loose.first).T.copy() if len(logistics.brands) > 1 else None
    held = (logistics.held @ (logistics.last_week >= 0)).round().astype(np.int64)
    lost = np.zeros_like(loose.used)
    for _ in range(_MOST_ROUNDS):
        wanted = [_so_far(doses, lost) for doses in (owed, loose.used)]
        each = [
            _ship(logistics, b, saving, *(so_far[:, b] for so_far in wanted))
            for b in range(len(logistics.brands))
        ]
        sent, kept, back, in_depot = (np.array(part) for part in zip(*each, strict=True))
        if not (logistics.brands.pack.any() or logistics.held.any()):
            return loose, Shipping.of(sent, held, back, loose.expired[0])
        own = replace(logistics, lots=_own_lots(sent, kept))
        schedule = own.served(steps, quota)
        expired = schedule.expired.T
        if (expired[1:] <= lost[1:] + _DUST).all():
            break
        lost[1:] = np.maximum(lost, expired)[1:]
    # A pack that could be had only after a community's last dose stays in the depot.
    busy = schedule.used[::-1].cumsum(axis=0)[::-1] > _DUST
    sent *= busy.swapaxes(0, 1)[..., None]
    expired = logistics.run_down(_own_lots(sent, kept), schedule.used.T)[1].sum(axis=0)
    expired += logistics.run_down(in_depot, sent.sum(axis=(2, 3)))[1]
    return schedule, Shipping.of(sent, held, back, expired)


def _own_lots(sent: Floats, kept: Floats) -> Floats:
    """What reaches each community, or is there already, by (community, brand, week, lot)."""
    lots = sent.transpose(2, 0, 1, 3).copy()
    lots[:, :, 0] += kept.swapaxes(0, 1)
    return lots


def _so_far(doses: Floats, lost: Floats) -> Floats:
    """What a community needs by each week, with any that expired there before it needs more."""
    return np.asarray(np.maximum.accumulate((doses + lost).cumsum(axis=0) * (doses > 0)))


def _ship(
    logistics: Logistics, brand: int, saving: bool, owed: Floats, use: Floats
) -> tuple[Floats, Floats, Ints, Floats]:
    """One brand's shipments by (week, community, lot), from its use so far by (week, community).

    Also what communities keep of their own, what they send back now, and the depot's lots.
    """
    pack, last_week = np.maximum(logistics.brands.pack[brand], 1), logistics.last_week
    own, lots = logistics.held[brand], logistics.lots[0, brand].copy()
    lots[0] = (lots[0] - own.sum(axis=0)).clip(0)
    fit = own * (last_week >= 0)
    held = fit.sum(axis=1).round()
    wanted = _saving_lots(logistics, lots, fit, use) if saving else use
    most = np.ceil(((wanted - held).clip(0) - _DUST) / pack) * pack
    expired = logistics.run_down(lots, np.diff(most.sum(axis=1), prepend=0))[1]
    in_depot = np.floor((lots.sum(axis=1) - expired).cumsum() + _DUST)
    back = _sent_back(held, owed, use, in_depot, pack)
    in_depot += back.sum(axis=1)
    first_claim = _rounded(owed - held + back, np.zeros(use.shape), in_depot, pack)
    so_far = _rounded(wanted - held + back, first_claim, in_depot, pack)
    returned = earliest_first(fit, back)
    lots += np.diff(returned.sum(axis=1), axis=0, prepend=0)
    sent, stock, gone = np.zeros((*use.shape, len(last_week))), 0 * lots[0], np.zeros(len(pack))
    for week in range(logistics.weeks):
        stock = (stock + lots[week]).clip(0) * (last_week >= week)
        orders = so_far[week] - gone
        while orders.sum() > stock.sum() + _DUST:  # part of a pack expired, which was counted on
            ahead = (gone + orders - use[week] + held) / pack + 2 * (
                gone + orders > first_claim[week]
            )
            cut = np.where(orders > 0, ahead, -np.inf).argmax()
            orders[cut] -= pack[cut]
        sent[week] = handed_out(stock, orders)
        stock, gone = stock - sent[week].sum(axis=0), gone + orders
    return sent, own - returned[-1], back[0].astype(np.int64), lots


def _saving_lots(logistics: Logistics, lots: Floats, fit: Floats, use: Floats) -> Floats:
    """The use so far, and more where a community keeps its own for later to use a lot in time."""
    weekly = np.diff((use - fit.sum(axis=1)).clip(0).sum(axis=1), prepend=0)
    unused = (lots - logistics.run_down(lots, weekly)[0]).sum(axis=0)
    wanted, last_week = use.copy(), logistics.last_week
    for lot in np.flatnonzero((unused > _DUST) & (last_week >= 0) & (last_week < len(use))):
        there = slice((lots[:, lot] > 0).argmax(), last_week[lot] + 1)
        meanwhile = np.diff(use, axis=0, prepend=0)[there].cumsum(axis=0)
        kept = np.minimum(fit @ (last_week > last_week[lot]), use[-1] - use[last_week[lot]])
        kept = np.minimum(kept, meanwhile)
        kept *= min(unused[lot] / (kept[-1:].sum() or 1), 1)
        wanted[there] = np.maximum(wanted[there], use[there] + kept)
    return np.asarray(np.maximum.accumulate(wanted))


def _sent_back(held: Floats, owed: Floats, use: Floats, in_depot: Floats, pack: Ints) -> Floats:
    """Doses so far by (week, community): whole packs, and only when the depot lacks one for others.

    They are those that a community will not use soon. For others' second doses, they are any that
    it does not use in that week.
    """
    back, keeping = np.zeros(use.shape), held
    for week in range(len(use) * held.any()):
        soon = use[min(week + _WEEKS_KEPT, len(use)) - 1]
        for needs, own, least in ((use[week], soon, pack.min()), (owed[week], use[week], _DUST)):
            lacking = (needs - keeping).clip(0).sum() - in_depot[week] - (held - keeping).sum()
            spare = (keeping - own + _DUST).clip(0) // pack
            for place in np.argsort(-spare * pack, kind="stable")[: np.count_nonzero(spare)]:
                if lacking < least:
                    break
                doses = min(spare[place], np.ceil(lacking / pack[place] - _DUST)) * pack[place]
                keeping = keeping - doses * (np.arange(len(pack)) == place)
                lacking = lacking - doses
        back[week] = held - keeping
    return back


def _rounded(wanted: Floats, least: Floats, in_depot: Floats, pack: Ints) -> Floats:
    """Doses so far by (week, community), in whole packs, and from `least` up to what there is.

    Each is rounded down, and then up by largest remainder, for as many as the stock allows now and
    in every later week. So where the stock suffices, nobody is ever a whole pack short.
    """
    beyond = (wanted - least).clip(0)
    share = ratio(in_depot - least.sum(axis=1) + 1, beyond.sum(axis=1)).clip(0, 1)
    shipped = least + np.floor((share[:, None] * beyond + _DUST) / pack) * pack
    shipped = np.minimum.accumulate(shipped[::-1])[::-1]
    left = in_depot - shipped.sum(axis=1)
    for week in range(len(wanted)):
        short = wanted[week] - shipped[week]
        queue = np.argsort(-short / pack, kind="stable")
        _round_up(shipped[week:], left[week:], queue[short[queue] > _DUST], pack)
    return np.asarray(shipped)


def _round_up(shipped: Floats, left: Floats, queue: Ints, pack: Ints) -> None:
    """Add a pack in the first of these weeks for each in the queue whom the stock can carry."""
    extra = np.maximum(shipped[0, queue] + pack[queue] - shipped[:, queue], 0)
    while len(queue):
        fitting = int((extra.cumsum(axis=1) <= left[:, None].clip(0)).all(axis=0).sum())
        shipped[:, queue[:fitting]] += extra[:, :fitting]
        left -= extra[:, :fitting].sum(axis=1)
        still = fitting + np.flatnonzero((extra[:, fitting:] <= left[:, None].clip(0)).all(axis=0))
        queue, extra = queue[still], extra[:, still]
