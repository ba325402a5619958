"""The books: every dose delivered before the start is given, wasted, expired, lost or in stock.

The earliest to expire always goes first. A signed order moves doses from the depot to the
communities. A community gives its own, then the depot's, and then those that others hold.
"""

import datetime
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from vaxplan.arrays import Floats, Ints, ratio
from vaxplan.case.campaign import CampaignInputs
from vaxplan.case.history import weeks_from
from vaxplan.case.record import Count
from vaxplan.notices import notice
from vaxplan.sources.dated import ANY, NEVER, DatedCounts
from vaxplan.sources.lots import NO_DOSES
from vaxplan.tables.table import Days

DEPOT = ANY  # its place, after the communities
ENTRIES = "delivered", "given", "wasted", "expired", "reserved", "lost", "stock"

_WEEKS_KEPT = 260  # anything older is entered in the first
_SLIPS = 0.02  # of the doses delivered: by so many more may be given, as a vial may hold extra
_LOST_WEEK = 0.5  # of its doses


def earliest_first(stock: Floats, wanted: Floats | float) -> Floats:
    """What is taken of each lot, where the last axis has them by expiry."""
    taken = np.minimum(stock.cumsum(axis=-1), np.expand_dims(wanted, -1))
    return np.asarray(np.diff(taken, prepend=0).clip(0, stock))


def handed_out(lots: Floats, orders: Floats) -> Floats:
    """Doses by (order, lot). The largest take the earliest to expire, as they keep least over."""
    queue = np.argsort(-orders, kind="stable")
    so_far = earliest_first(lots, orders[queue].cumsum())
    return np.asarray(np.diff(so_far, axis=0, prepend=0)[queue.argsort()])


@dataclass(eq=False)
class Books:
    """A campaign's stock as it starts, how it came about, and the deliveries to come."""

    inputs: CampaignInputs
    reserves: Floats  # (communities,): those of their reserved doses that they have not given
    to_reserve: float = field(init=False)  # what is still to be set aside
    expires: Days = field(init=False)  # (lots,): those that serve the same weeks count as one
    stock: Floats = field(init=False)  # (brands, places, lots)
    arriving: Floats = field(init=False)  # (brands, weeks, lots), in the first week that they serve
    days: Days = field(init=False)  # the first day of each row of `entries`
    entries: dict[str, Floats] = field(init=False)  # each by (row, brand)
    unexplained: list[tuple[str, str]] = field(default_factory=list)  # each a key, and why

    def __post_init__(self) -> None:
        inputs, settings = self.inputs, self.inputs.settings
        start, delivered = np.datetime64(settings.start), inputs.deliveries
        counts = {each.day: each for each in (*inputs.record.counts, inputs.counted) if each}
        counts = {day: each for day, each in counts.items() if day <= settings.start}
        stated = np.concatenate(
            [[NEVER], delivered.expires, *(c.rows.expires for c in counts.values())]
        )
        self._kinds, first = np.unique(self._kind(stated := np.sort(stated)), return_index=True)
        self.expires = stated[first]
        self.stock = np.zeros((len(inputs.brands), len(inputs.ids) + 1, len(first)))
        self.arriving = np.zeros((len(inputs.brands), settings.weeks, len(first)))
        week = -weeks_from(settings.start, start + (start - delivered.dates))
        coming = (delivered.dates >= start) & (week < settings.weeks)
        at = delivered.brand[coming], week[coming], self._lot(delivered)[coming]
        np.add.at(self.arriving, at, delivered.total[coming])

        given = inputs.administered or NO_DOSES
        days = np.array([*counts, *(each.start for each in inputs.record.weeks)], "datetime64[D]")
        since = np.concatenate(
            [[start], days, delivered.dates[delivered.total > 0], given.dates]
        ).min()
        weeks = np.arange(max(int(weeks_from(settings.start, since)), -_WEEKS_KEPT), 1)
        self.days = np.union1d(start + 7 * weeks, days)
        self.entries = {name: np.zeros((len(self.days), len(self.stock))) for name in ENTRIES}
        self._overdrawn = np.zeros(len(self.stock))  # given before any was known to be there
        self._aside, self.to_reserve = np.zeros_like(self.stock[:, DEPOT]), self.reserves.sum()
        self._keep(counts, given)

    @property
    def opening(self) -> Floats:
        """By brand."""
        return np.asarray(self.stock.sum(axis=(1, 2)))

    @property
    def last_week(self) -> Ints:
        """For each lot, the last week that it serves whole, from 0."""
        return weeks_from(self.inputs.settings.start, self.expires - 6)

    def _kind(self, expires: Days) -> Ints:
        """Two for each week, since a lot that lasts to its last day serves it."""
        start, weeks = self.inputs.settings.start, self.inputs.settings.weeks
        kind = weeks_from(start, expires) + weeks_from(start, expires - 6)
        return np.asarray(
            np.where(expires == NEVER, 2 * weeks + 1, kind.clip(-2 * _WEEKS_KEPT, 2 * weeks))
        )

    def _lot(self, rows: DatedCounts) -> Ints:
        return np.searchsorted(self._kinds, self._kind(rows.expires))

    def _by_row(self, rows: DatedCounts, across: Ints, count: int, doses: Floats) -> Floats:
        """By (row of the books, brand, `across`). The last row, which is the start's, is empty."""
        row = (np.searchsorted(self.days, rows.dates, side="right") - 1).clip(0)
        found = np.zeros((len(self.days), len(self.stock), count))
        np.add.at(found, (row, rows.brand, across), doses * (rows.dates < self.days[-1]))
        return found

    def _keep(self, counts: dict[datetime.date, Count], given: DatedCounts) -> None:
        inputs, entries, stock = self.inputs, self.entries, self.stock
        delivered, place = inputs.deliveries, given.community.clip(DEPOT)
        arrivals = self._by_row(delivered, self._lot(delivered), len(self.expires), delivered.total)
        each = inputs.brands.per_visit[given.brand, place, given.age.clip(ANY)]
        visits, used = (
            self._by_row(given, place, stock.shape[1], given.total * n) for n in (1, each)
        )
        entries |= {"delivered": arrivals.sum(axis=2), "given": visits.sum(axis=2)}
        entries["wasted"] = used.sum(axis=2) - entries["given"]
        shipped = {week.start: week.shipped for week in inputs.record.weeks}
        known = False  # whether any table has said what there is
        for row, day in enumerate(self.days.tolist()):
            if day in counts:
                self._count(row, counts[day], known)
            known |= day in counts or arrivals[row].any()
            stock[:, DEPOT] += arrivals[row]
            aside = stock[:, DEPOT] * min(self.to_reserve / (stock[:, DEPOT].sum() or 1), 1)
            stock[:, DEPOT] -= aside
            self._aside = (self._aside + aside) * (self.expires >= self.days[row])
            self.to_reserve = max(self.to_reserve - aside.sum(), 0)
            entries["reserved"][row] = aside.sum(axis=1)
            if day in shipped:
                self._ship(shipped[day])
                entries["reserved"][row] -= self._release(used[row])
            self._give(used[row])
            expired = self.expires < self.days[min(row + 1, len(self.days) - 1)]
            entries["expired"][row] = stock[..., expired].sum(axis=(1, 2))
            stock[..., expired] = 0
            entries["stock"][row] = self.opening - self._overdrawn
        allowed = _SLIPS * entries["delivered"] + entries["wasted"] + entries["reserved"]
        for brand in np.flatnonzero(known & (self._overdrawn > allowed.sum(axis=0) + 1)):
            said = notice(
                "{count:,.0f} more doses{brand} were given before {start} than were there to give. "
                "Add any that are missing to `campaign.deliveries`, or correct their dates of "
                "expiry",
                count=self._overdrawn[brand],
                brand=self._of(brand),
                start=inputs.settings.start,
            )
            self.unexplained.append(("campaign.administered", said))
        entries["lost"][-1] -= self._overdrawn
        entries["stock"][-1] = self.opening
        # A community holds whole doses.
        stock[:, DEPOT] += (stock[:, :DEPOT] - (whole := np.floor(stock[:, :DEPOT] + 1e-6))).sum(
            axis=1
        )
        stock[:, :DEPOT], stock[:, DEPOT] = whole, stock[:, DEPOT].clip(0)
        self.unexplained += self._lost_weeks(given)

    def _of(self, brand: np.intp) -> str:
        return f" of {self.inputs.brands.names[brand]}" * (len(self.stock) > 1)

    def _ship(self, orders: Floats) -> None:
        """If a delivery was late or short, every order was cut alike."""
        for stock, order in zip(self.stock, orders, strict=True):
            back = earliest_first(stock[:DEPOT], (-order).clip(0))
            stock[DEPOT] += back.sum(axis=0)
            there, wanted = stock[DEPOT].sum(), order.clip(0)
            sent = handed_out(stock[DEPOT], wanted * min(there / (wanted.sum() or 1), 1))
            stock[:DEPOT] += sent - back
            stock[DEPOT] = (stock[DEPOT] - sent.sum(axis=0)).clip(0)

    def _release(self, used: Floats) -> Floats:
        """What communities gave beyond their orders came from their reserves. By brand."""
        beyond = (used - self.stock.sum(axis=2))[:, :DEPOT].clip(0)
        beyond *= ratio(self.reserves, beyond.sum(axis=0)).clip(0, 1)
        released = np.array(list(map(handed_out, self._aside, beyond)))
        self.stock[:, :DEPOT] += released
        self._aside = (self._aside - released.sum(axis=1)).clip(0)
        self.reserves = (self.reserves - released.sum(axis=(0, 2))).clip(0)
        return np.asarray(released.sum(axis=(1, 2)))

    def _give(self, used: Floats) -> None:
        """`used` is by (brand, place)."""
        stock = self.stock
        stock -= (own := earliest_first(stock, used))
        self._overdrawn += used.sum(axis=1) - own.sum(axis=(1, 2))
        for places in (stock[:, DEPOT:], stock):
            held = places.sum(axis=2)
            share = ratio(self._overdrawn, held.sum(axis=1)).clip(0, 1)
            places -= (taken := earliest_first(places, held * share[:, None]))
            self._overdrawn -= taken.sum(axis=(1, 2))

    def _count(self, row: int, count: Count, known: bool) -> None:
        """Make the stock what was counted. The books fill in whatever the count does not say."""
        rows, stock, before = count.rows, self.stock, self.opening - self._overdrawn
        if (
            (rows.brand == ANY).all()
            and len(stock) > 1
            and (self.opening.any() or not rows.total.any())
        ):
            shares = ratio(self.opening, self.opening.sum())
            rows = replace(self.inputs.brands, shares=shares).shared_out(rows)
        try:
            rows = self.inputs.brands.shared_out(rows)
        except ValueError as error:
            self.unexplained.append(("campaign.stock", error.args[0]))
            return
        found = np.zeros_like(stock)
        np.add.at(found, (rows.brand, rows.community, self._lot(rows)), rows.total)
        says_where = (count.rows.community != ANY).any()
        says_when = (count.rows.expires != NEVER).any()
        for own, counted in zip(stock, found, strict=True):
            held, lots, total = counted.sum(axis=1), counted.sum(axis=0), counted.sum()
            if not says_where:
                held[:DEPOT] = own[:DEPOT].sum(axis=1) * min(total / (own[:DEPOT].sum() or 1), 1)
            if not says_when and own.any():
                lots = own.sum(axis=0) * total / own.sum()
            own[:DEPOT] = handed_out(lots, held[:DEPOT])
            own[DEPOT] = (lots - own[:DEPOT].sum(axis=0)).clip(0)
            if says_where and says_when:
                own[:] = counted
        more, self._overdrawn = self.opening - before, 0 * before
        self.entries["lost" if known else "delivered"][row] += -more if known else more
        # Less may have been wasted than the case supposes.
        allowed = self.entries["wasted"][:row].sum(axis=0) + 1
        for brand in np.flatnonzero(
            known & (more > allowed) & (self.opening > 0) & (count is self.inputs.counted)
        ):
            said = notice(
                "it has {count:,.0f} doses{brand} on {day}, but the deliveries before then, less "
                "the doses given, expired or reserved, leave {left:,.0f}. Leave out a delivery "
                "of that day or later, or add one that is missing to `campaign.deliveries`",
                count=self.opening[brand],
                brand=self._of(brand),
                day=count.day,
                left=max(before[brand], 0),
            )
            self.unexplained.append(("campaign.stock", said))

    def _lost_weeks(self, given: DatedCounts) -> Iterator[tuple[str, str]]:
        """The tables that have lost a week which they had when the last week was signed."""
        for last in self.inputs.record.weeks[-1:]:
            tables = {
                "campaign.administered": (last.file.given, given),
                "campaign.deliveries": (
                    by_week(last.deliveries, last.start),
                    self.inputs.deliveries,
                ),
            }
            for key, (earlier, rows) in tables.items():
                now = by_week(rows, last.start)
                # Doses that were only dated anew are still there.
                missing = sum(earlier.values()) - sum(now.values())
                lost = [
                    d
                    for d, n in earlier.items()
                    if min(missing, n - now.get(d, 0)) > _LOST_WEEK * n
                ]
                if lost:
                    yield (
                        key,
                        (
                            f"it had {earlier[lost[0]]:,.0f} doses in the week of {lost[0]} when "
                            f"the week of {last.start} was signed, and now has "
                            f"{now.get(lost[0], 0):,.0f}. It "
                            "must hold every week so far"
                        ),
                    )


def by_week(rows: DatedCounts, start: datetime.date) -> dict[datetime.date, float]:
    """The doses before a day, by the first day of their week."""
    rows = rows.take((rows.dates < np.datetime64(start)) & (rows.total > 0))
    weeks, week = np.unique(weeks_from(start, rows.dates), return_inverse=True)
    days = (np.datetime64(start) + 7 * weeks).tolist()
    return dict(zip(days, np.bincount(week, rows.total).tolist(), strict=True))
