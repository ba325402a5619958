"""Figures in words and cells, as the brief, the report and the workbook all give them."""

import math

from vaxplan.allocate.result import Allocation


def estimate(value: float) -> str:
    """An expected count, to three figures: the model supports no more."""
    if math.isnan(value):
        return "–"
    if value < 9.95:
        return f"{value:.1f}".removesuffix(".0")
    return f"{float(f'{value:.3g}'):,.0f}"


def verdict(allocation: Allocation) -> str:
    """Whether the community meets its target, before any rounding to packs."""
    if allocation.outcome.target_met:
        return "met"
    return "missed" if allocation.reachable else "out of reach"


def invitations(allocation: Allocation) -> tuple[str, ...]:
    """Whom to invite with the doses that will arrive, which are the order's if there are packs."""
    return allocation.order.invitations if allocation.order else allocation.invitations
