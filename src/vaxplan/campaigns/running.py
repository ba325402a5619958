"""Running a campaign: from a case to its strategies, orders and limits."""

import datetime
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from functools import cache, partial

import numpy as np

from vaxplan.campaigns.first_run import compile_loops
from vaxplan.campaigns.results import remarks
from vaxplan.campaigns.results.campaign import EASED_BY, Campaign, Easing
from vaxplan.campaigns.results.changes import since_last_signed
from vaxplan.campaigns.results.timeline import Strategy, difference
from vaxplan.campaigns.search.strategies import Chooser
from vaxplan.campaigns.setting import CampaignSetting
from vaxplan.campaigns.simulation.epidemic import Epidemic
from vaxplan.campaigns.supply.logistics import Logistics
from vaxplan.campaigns.today.sampling import outlooks
from vaxplan.campaigns.today.start import build_epidemic
from vaxplan.case.case import Case
from vaxplan.case.schema.campaign import STRATEGIES
from vaxplan.compiling import telling
from vaxplan.errors import InputError
from vaxplan.notices import keys_in, notice
from vaxplan.parallel.workers import Threads, Workers, campaign_workers
from vaxplan.phrases import joined, rare_outbreaks
from vaxplan.progress import Progress, silent, timed
from vaxplan.tables.names import suggestion

_SEARCHES = ("best_order", "optimal")


def campaign(
    case: Case,
    *,
    strategies: Sequence[str] | str | None = None,
    minimise: str | None = None,
    start: datetime.date | str | None = None,
    workers: int | Executor = 1,
    scheduler: str | None = None,
    progress: Progress = silent,
) -> Campaign:
    """Who is vaccinated, where and in which week, under the case's `[campaign]`.

    Args:
        case: What `vaxplan.load` returns.
        strategies: Some of "none", "pro_rata", "oldest_first", "own", "best_order" and "optimal".
            The default is all, with "own" only if there is a `campaign.priority`. The order is for
            `campaign.strategy` if that is among them, and otherwise for the first that gives doses.
        minimise: "deaths", "admissions", "infections" or "years_lost", in place of the case's.
        start: The first day of the week to order for, or "next" for the one after the last signed.
        workers: A number of local threads, or any `concurrent.futures.Executor`.
        scheduler: The address of a Dask scheduler, in place of local workers.
        progress: Called with a stage's name, the parts of it done, and their total.

    Returns:
        Each strategy's schedule and outcomes, and the shipments for one of them.

    Raises:
        InputError: The case cannot run as a campaign, or an argument is wrong.
        SolverError: A solver or a worker failed, or a schedule broke a limit.
    """
    if start is not None:
        case = case.changed({"campaign.this_week": start})
    setting = CampaignSetting.of(case, minimise)
    names, ordered_for = _names(setting, strategies)
    if minimise or ordered_for != setting.inputs.settings.strategy:
        # The case that is saved with the result must run to the same figures.
        keys = {"campaign.minimise": setting.minimise, "campaign.strategy": ordered_for}
        setting.case = case.changed(keys)
    compiling = telling(lambda: progress("Compiling, as only a first run does", 0, 1))
    with compiling, campaign_workers(workers, scheduler, progress) as opened:
        return _run(setting, names, ordered_for, opened)


def _names(setting: CampaignSetting, wanted: Sequence[str] | str | None) -> tuple[list[str], str]:
    possible = [name for name in STRATEGIES if name != "own" or setting.inputs.priority]
    names = list(dict.fromkeys([wanted] if isinstance(wanted, str) else wanted or possible))
    for name in names:
        if name not in STRATEGIES:
            hint = suggestion(name, STRATEGIES, f"Expected {joined(list(STRATEGIES), 'or')}")
            raise InputError(f"there is no strategy '{name}'. {hint}", key="strategy")
        if name not in possible:
            raise InputError("the strategy 'own' needs an order", key="campaign.priority")
    usual = setting.inputs.settings.strategy
    return names, usual if usual in names else min(names, key=lambda name: name == "none")


def one_strategy(case: Case, workers: Workers) -> Campaign:
    """The campaign under the case's own strategy, without asking what holds it back."""
    setting = CampaignSetting.of(case, None)
    strategy = setting.inputs.settings.strategy
    return _run(setting, [strategy], strategy, workers, ease=False)


def _run(
    setting: CampaignSetting,
    names: list[str],
    ordered_for: str,
    workers: Workers,
    ease: bool = True,
) -> Campaign:
    timings: dict[str, float] = {}
    with timed(timings, "scenarios"):
        logistics = setting.logistics()
        searched, reported, counts, today = outlooks(setting, workers)
        build = cache(partial(build_epidemic, setting, before=logistics.before, workers=workers))
        _check_risks(setting, logistics, build(reported))
        if isinstance(workers.executor, Threads):
            compile_loops(logistics, build(reported))
        chooser = Chooser(
            setting, logistics, build(reported), partial(build, searched), workers, not counts.exact
        )
    results = {}
    for name in [name for name in STRATEGIES if name == "none" or name in names]:
        with timed(timings, name):
            results[name] = Strategy(name, setting, chooser.schedule(name))
    chosen = results[ordered_for]
    with timed(timings, "easing"):
        easings = tuple(_easings(setting, logistics, chooser, chosen) if ease else ())
    changes = None
    with timed(timings, "changes"):
        if ease:
            changes = since_last_signed(setting, logistics, build(reported), chosen, workers)
    if not any(name in _SEARCHES for name in names):
        counts = replace(counts, searched=0)
    case = setting.case
    even = chooser.schedule("pro_rata").loose.first if chosen.name == "optimal" else None
    said = [*remarks.doubts_of_inputs(setting), *remarks.doubts_of_result(setting, chosen, even)]
    # Advice on whom a plan invites is not for a campaign.
    of_case = [each for each in case.warnings if "vaccine.priority" not in keys_in(each)]
    notes = [
        *case.notes,
        *setting.notes,
        *remarks.on_doses(setting),
        *remarks.on_the_model(setting),
        *remarks.on_what_is_ignored(setting),
        *remarks.on_scenarios(counts),
        *filter(None, [rare_outbreaks(*chosen.averted(results["none"])[setting.minimise])]),
    ]
    return Campaign(
        setting,
        logistics,
        tuple(results[name] for name in names),
        chosen,
        results["none"],
        easings,
        changes,
        counts,
        replace(build(reported)),  # a copy holds none of the arrays that the searches laid out
        today,
        tuple(dict.fromkeys([*of_case, *setting.warnings, *said])),
        tuple(dict.fromkeys(notes)),
        timings,
    )


def _easings(
    setting: CampaignSetting, logistics: Logistics, chooser: Chooser, chosen: Strategy
) -> Iterator[Easing]:
    limits = ["doses", *["clinics"] * bool(np.isfinite(logistics.capacity).any()), "uptake"]
    if chosen.name == "none":
        return
    tally, doses = chooser.loose_tally(chosen.scored), chosen.scored.loose.used.sum()
    for limit in limits:
        eased = chooser.eased(chosen.scored, setting.logistics(**{limit: 1 + EASED_BY}))
        yield Easing(
            limit, float(eased.used.sum() - doses), difference(tally, chooser.tally(eased))
        )


def _check_risks(setting: CampaignSetting, logistics: Logistics, epidemic: Epidemic) -> None:
    """Raises InputError where a group's multiplier takes its chance of an outcome past 1."""
    inputs = setting.inputs
    for name in [name for name in ("deaths", "admissions") if name in epidemic.counts]:
        counts, scale = epidemic.counts[name][0], logistics.severity * (inputs.people > 0)
        # The far tail of a distribution may pass 1 and change nothing that is shown.
        high = np.quantile(counts, 0.95, axis=1).T[:, :, None]
        if (risks := (high * scale).max(axis=(0, 1))).max() > 1 + 1e-9:
            raise InputError(
                notice(
                    "with `severity_multiplier`, '{groups}' has {max:.2f} {name} for each "
                    "infection, which cannot be. Lower it",
                    groups=inputs.cells.groups[risks.argmax()],
                    max=risks.max(),
                    name=name,
                ),
                setting.case.require_origin().request.file,
                "campaign.groups",
            )
