"""The campaign: whole runs, how a gradient's time grows, and `optimal` against Ipopt."""

import tempfile
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import vaxplan
from benchmarks.baselines import against_dense_solve
from benchmarks.common import Figure, Skipped, cpu_seconds, shared
from benchmarks.nation import first_run, measured
from vaxplan.campaigns.search.objective import MeanOutcome
from vaxplan.campaigns.search.strategies import Chooser
from vaxplan.campaigns.setting import CampaignSetting
from vaxplan.campaigns.simulation.epidemic import Epidemic
from vaxplan.campaigns.supply.logistics import Logistics
from vaxplan.campaigns.supply.rules import Rules
from vaxplan.campaigns.today.outlook import Outlook
from vaxplan.campaigns.today.start import build_epidemic
from vaxplan.case.pairing import pair
from vaxplan.parallel.workers import Workers

OHIO, USA = "cases/ohio/case.toml", "cases/usa/campaign.toml"
MONDAY = "cases/ohio-2021/case.toml"


@dataclass(frozen=True)
class Problem:
    setting: CampaignSetting
    logistics: Logistics
    epidemic: Epidemic

    @classmethod
    def of(cls, case: vaxplan.Case) -> "Problem":
        setting = CampaignSetting.of(case, None)
        logistics, paired = setting.logistics(), pair(case).at_most(32, 0)
        outlook = Outlook.stated(
            setting, paired, 0, logistics.weeks + setting.inputs.settings.follow_weeks
        )
        return cls(
            setting, logistics, build_epidemic(setting, outlook, logistics.before, Workers())
        )

    def gradient(self) -> Callable[[], object]:
        objective = MeanOutcome(self.epidemic, self.logistics, "deaths", Workers())
        first = Rules(self.logistics).schedule((self.setting.inputs.cells.everyone,))
        objective.with_slope(first)
        return partial(objective.with_slope, first)


def _deaths(result: dict) -> str:
    return ", ".join(
        f"{each['name']} {each['with_follow_up']['deaths']:,.0f}" for each in result["strategies"]
    )


def bundled() -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as folder:
        words = "campaign", "campaign", "--workers", "2", "--out", f"{folder}/result"
        first, _, later = first_run(*words), measured(*words), measured(*words)
    yield against_dense_solve("the bundled campaign, with nothing compiled", first.seconds, 0.4)
    yield against_dense_solve("the same, once compiled", later.seconds, None, later.stages)


def whole_runs() -> Iterator[Figure]:
    def run(case: str, *words: str):
        return measured("campaign", str(shared(case)), "--workers", "2", *words)

    run(OHIO, "--strategy", "best_order")  # so that the compiled code is cached
    ohio = sorted((run(OHIO) for _ in range(3)), key=lambda each: each.seconds)[1]
    detail = f"{ohio.stages}; deaths: {_deaths(ohio.result)}"
    yield against_dense_solve("all of Ohio's strategies on two workers", ohio.seconds, 1, detail)
    for strategy, times, gigabytes in (("best_order", 10, 4), ("optimal", None, None)):
        usa = run(USA, "--strategy", strategy)
        detail = f"{usa.stages}; deaths: {_deaths(usa.result)}"
        yield against_dense_solve(f"{strategy} in 3,144 counties", usa.seconds, times, detail)
        yield Figure("its memory, in GB", usa.gigabytes, at_most=gigabytes)


def monday() -> Iterator[Figure]:
    """Ohio from its published files, and then with three brands whose lots expire."""
    case = vaxplan.load(shared(MONDAY))
    supply = case.origin.campaign.deliveries
    words = "campaign", str(shared(MONDAY)), "--workers", "2", "--strategy", "best_order"
    brands = [
        '{name="A", share=0.5, pack_size=1170, second_dose_weeks=3, wastage=0.02}',
        '{name="B", share=0.45, ages=["18-49", "50-64", "65+"]}',
        '{name="C", share=0.05, pack_size=50, second_dose_weeks=0, ages=["18-49", "50-64", "65+"]}',
    ]
    with tempfile.TemporaryDirectory() as folder:
        lots = pd.DataFrame(
            {"date": supply.dates, "new doses": supply.total, "expires": supply.dates + 70}
        )
        lots.to_csv(table := Path(folder, "lots.csv"), index=False)
        three = "--set", f"brands=[{', '.join(brands)}]", "--set", f"campaign.deliveries={table}"
        turns = [(measured(*words), measured(*words, *three)) for _ in range(3)]
    one, three = (
        sorted(runs, key=lambda each: each.seconds)[1] for runs in zip(*turns, strict=True)
    )
    yield against_dense_solve(
        "Ohio's Monday, from counts to the best order", one.seconds, 2, one.stages
    )
    yield Figure(
        "three brands against one", three.seconds / one.seconds, at_most=3, detail=three.stages
    )


def growth() -> Iterator[Figure]:
    nation = vaxplan.load(shared(USA))
    ids = [community.id for community in nation.communities]
    tenth = nation.changed({"only": ids[5::10]})
    pairs = {
        "communities": (tenth, nation),
        "weeks": tuple(
            tenth.changed({"campaign.weeks": weeks, "campaign.follow_weeks": 0})
            for weeks in (15, 150)
        ),
    }
    for name, cases in pairs.items():
        gradients = [Problem.of(case).gradient() for case in cases]
        # In turns, so that a drift in the machine's speed meets both alike.
        turns = [[cpu_seconds(gradient) for gradient in gradients] for _ in range(9)]
        small, large = sorted(turns, key=lambda turn: turn[1] / turn[0])[len(turns) // 2]
        detail = f"{large:.2f} s against {small:.3f} s"
        yield Figure(f"a gradient's time for ten times the {name}", large / small, None, 12, detail)


def ten_counties() -> Problem:
    """Ohio's first ten, with their share of its deliveries, no packs and no follow-up."""
    ohio = vaxplan.load(shared(OHIO))
    ten = ohio.changed({"only": [community.id for community in ohio.communities[:10]]})
    doses = np.array(ohio.settings["campaign"]["deliveries"]) * ten.population / ohio.population
    keys = {"campaign.deliveries": doses, "campaign.follow_weeks": 0, "vaccine.pack_size": None}
    return Problem.of(ten.changed(keys))


def against_ipopt() -> Iterator[Figure]:
    try:
        from benchmarks.campaign_ipopt import solve
    except ImportError:
        raise Skipped("CasADi is not installed; it is in the extra `bench`") from None
    ten, times = ten_counties(), []
    for _ in range(4):  # the first loads the compiled code
        chooser = Chooser(ten.setting, ten.logistics, ten.epidemic, lambda: ten.epidemic, Workers())
        start = time.process_time()
        ours = chooser.optimal.tally.mean("deaths")
        times.append(time.process_time() - start)
    seconds, even = sorted(times[1:])[1], chooser.schedule("pro_rata")
    leading = [cell for tier in ten.setting.inputs.first_groups for cell in tier.cells]
    free = ~np.isin(np.arange(len(ten.setting.inputs.cells)), leading)
    theirs = solve(ten.epidemic, ten.logistics, "deaths", even.schedule.first[:, 0], free)
    if not np.isclose(theirs.at_start, even.tally.mean("deaths"), rtol=1e-8):
        raise RuntimeError("CasADi's model and ours give different deaths for pro rata")
    detail = f"{ours:.2f} deaths against {theirs.best:.2f}; Ipopt ended with {theirs.status}"
    above = 100 * (ours / theirs.best - 1)
    yield Figure("optimal in 10 counties, % above Ipopt", above, at_most=0.2, detail=detail)
    reached = theirs.seconds_to(ours)
    detail = f"{seconds:.2f} s, with the search for best_order, against " + (
        f"{reached:.1f} s" if reached else f"{theirs.seconds:.1f} s in which Ipopt never reached it"
    )
    ratio = (reached or theirs.seconds) / seconds
    yield Figure("times faster than Ipopt to that value", ratio, at_least=50, detail=detail)


def figures() -> Iterator[Figure]:
    yield from bundled()
    yield from whole_runs()
    yield from monday()
    yield from growth()
    yield from against_ipopt()
