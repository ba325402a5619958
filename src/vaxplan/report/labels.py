"""Users' names as short labels, and the communities that a chart has room for."""

from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import takewhile

from vaxplan.allocate.results.allocation import Allocation
from vaxplan.allocate.results.plan import Plan
from vaxplan.phrases import legible

ROWS = 15  # communities in a chart or a short table that has a row for each
_NAME = 30  # characters


def distinct(texts: Sequence[str], most: int = _NAME, ids: Sequence[str] = ()) -> list[str]:
    """Short labels, no two alike: a chart would draw those as one."""
    labels = [legible(text, most) for text in texts]
    if len(set(labels)) < len(set(texts)):
        labels = [legible(text, most) for text in _differences(texts)]
    for marks in (ids, range(1, len(labels) + 1)):
        seen = Counter(labels)
        for n, mark in enumerate(marks):
            if seen[labels[n]] > 1:
                labels[n] += f" ({legible(str(mark), 12)})"
    return labels


def _differences(texts: Sequence[str]) -> list[str]:
    """Without the words that all start or end with, but for the one that leads in."""
    spelt = [text.split() for text in texts]

    def shared(lists: Iterable[Sequence[str]]) -> int:
        alike = takewhile(lambda at: len(set(at)) == 1, zip(*lists, strict=False))
        return len(list(alike))

    start = shared(spelt)
    end, start = shared(each[start:][::-1] for each in spelt), max(start - 1, 0)
    return [
        "…" * bool(start) + " ".join(each[start : len(each) - end]) + "…" * bool(end)
        for each in spelt
    ]


def largest(plan: Plan, most: int = ROWS) -> dict[str, Allocation]:
    """The communities with most people, by the labels that a chart gives them."""
    chosen = plan.largest(most)
    labels = distinct([a.community.name for a in chosen], ids=[a.community.id for a in chosen])
    return dict(zip(labels, chosen, strict=True))


def which(plan: Plan, shown: int = ROWS) -> str:
    """The end of a caption, where a chart leaves communities out."""
    count = len(plan.allocations)
    return f" The {shown} largest of {count:,} communities are shown." if count > shown else ""
