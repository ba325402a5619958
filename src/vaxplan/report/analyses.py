"""The documents of `compare`, `explain` and `evaluate`."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from vaxplan.allocate.results.columns import of_frame
from vaxplan.allocate.results.headline import burden_in_words
from vaxplan.notices import either
from vaxplan.phrases import legible
from vaxplan.report.document import (
    Answer,
    Block,
    Bullets,
    Document,
    KeyFigures,
    Section,
    Table,
    Text,
    note,
    notes,
)
from vaxplan.report.plan.evidence import Evidence, averted_figures, averted_note
from vaxplan.report.plan.other_choices import other_choices

if TYPE_CHECKING:  # each command loads only its own analysis, as a comparison's loads SciPy
    from vaxplan.analyse.compare.comparison import Comparison
    from vaxplan.analyse.evaluation import Evaluation
    from vaxplan.analyse.explanation import Explanation

_REASONS, _COMMUNITIES, _BREACHES = 10, 25, 20  # the most that are listed


def comparison_document(compared: "Comparison") -> Document:
    """A plan beside everyday rules."""
    from vaxplan.analyse.analysis import Analysis
    from vaxplan.analyse.compare.comparison import CAVEAT

    plan, averted = compared.plan, compared.averted
    counts = [KeyFigures(averted_figures(plan, averted)), Text(averted_note(plan, averted))]
    blocks = [
        *other_choices(Evidence(plan, Analysis(compared))),
        Section("What the plan averts", counts),
        notes([CAVEAT, *compared.notes]),
    ]
    name = plan.case.name
    return Document("comparison", "Comparison", name, blocks, compared.to_dict, plan.warnings)


def explanation_document(exact: "Explanation") -> Document:
    """A plan's reasons, its assumptions by influence, and its test on simulated outbreaks."""
    explained, plan = exact.rounded(), exact.plan
    shown = plan.communities["population"].nlargest(_REASONS).index.sort_values()
    reasons = explained.reasons.loc[shown, ["name", "reason"]].itertuples(index=False)
    blocks: list[Block] = [Answer(plan.headline)]
    blocks += [Section("", [Text(reason, legible(name))]) for name, reason in reasons]
    if more := len(explained.reasons) - len(shown):
        blocks.append(Section("", [_more(f"{more:,} smaller communities")]))
    figures = "low", "high", "need_low", "need_high", "excess_low", "excess_high", "invited_moved"
    about = "Need and the doses that go to other people are for a new plan; excess is for this one."
    ranking = [Table(of_frame(explained.assumptions, "assumption", *figures)), note(about)]
    blocks.append(Section("The assumptions, most influential first", ranking))
    if not (outbreaks := explained.outbreaks).empty:
        error = outbreaks[["before_error", "after_error"]].to_numpy().max()
        chances = [
            Table(of_frame(outbreaks, "name", "before", "after")),
            note(f"No standard error is above {100 * error:.1f} points."),
        ]
        blocks.append(Section("The chance that one imported case starts a large outbreak", chances))
    blocks.append(notes(explained.notes))
    name = plan.case.name
    return Document("explanation", "Explanation", name, blocks, exact.to_dict, plan.warnings)


def evaluation_document(found: "Evaluation") -> Document:
    """The doses that a policy takes, the risk that it leaves, and the limits that it breaks."""
    table = found.communities
    met = f"in {table['target_met'].sum():,} of the {len(table):,} communities"
    if len(table) == 1:
        met = f"in {table['name'][0] if table['target_met'][0] else 'no community'}"
    shown = table.nlargest(_COMMUNITIES - 5, "doses") if len(table) > _COMMUNITIES else table
    keys = "name", "population", "level", "doses", "coverage", "reliability", "excess", "target_met"
    blocks: list[Block] = [
        Answer(f"The policy takes {found.doses:,.0f} doses, and meets the target {met}."),
        Table(of_frame(shown, *keys)),
    ]
    if len(shown) < len(table):
        blocks.append(_more(f"{len(table) - len(shown):,} more"))
    blocks += [Section("", _limits(found)), notes(found.notes)]
    return Document("evaluation", "Evaluation", found.name, blocks, found.to_dict, found.warnings)


def _limits(found: "Evaluation") -> Iterator[Block]:
    if counts := burden_in_words(found.burden):
        yield Text(f"If the epidemic runs its course, expect {counts}.")
    if not found.breaches:
        supply = "" if found.supply is None else ", and the supply"
        yield Text(f"It keeps every limit on coverage{supply}.")
        return
    yield Text("It does not keep the case's limits:")
    yield Bullets(found.breaches[:_BREACHES])
    if (more := len(found.breaches) - _BREACHES) > 0:
        yield _more(f"{more:,} more")


def _more(what: str) -> Text:
    return Text(f"and {what}" + either("; --json gives them all.", "."))
