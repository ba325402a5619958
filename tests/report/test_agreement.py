"""Over seeded random cases, no sentence of the brief contradicts the result's own figures."""

import io
from dataclasses import replace

import openpyxl
import pytest

import vaxplan
from tests.cases import random_case, with_severity, with_supply, with_vaccine
from tests.report.reading import blocks, sentences_of, stated
from vaxplan.allocate.results.columns import as_text
from vaxplan.allocate.results.headline import communities
from vaxplan.allocate.supply.queues import EVERYDAY_RULES
from vaxplan.phrases import estimate, percent, span
from vaxplan.report.plan import order, rationale, sheets, summary
from vaxplan.report.plan.document import plan_document
from vaxplan.report.plan.evidence import Evidence, averted_figures, gather, glance
from vaxplan.report.workbook import workbook

PARTS = "For ", "Spare", "Reserved"
FEATURES = [("levels",), ("statuses", "uptake"), ("reserved", "statuses"), ("levels", "caps"), ()]


def count(text):
    return float(text.replace(",", ""))


@pytest.fixture(scope="module")
def plans():
    """The evidence for fifteen plans that differ in every way."""
    found = []
    for seed in range(15):
        case = random_case(seed, features=FEATURES[seed % 5], scenarios=3, largest=3, groups=2)
        case = with_severity(case, seed)
        if seed % 3:
            case = with_supply(case, ("least_excess", "equal_risk")[seed % 2], share_of_need=0.6)
        if seed % 4 == 1:
            case = with_vaccine(case, pack_size=25)
        if seed in (4, 7):
            case = replace(with_supply(case, share_of_population=0.3), objective="deaths")
        if seed in (2, 9):
            case = replace(case, priority="oldest_first")
        if seed == 6:
            case = with_supply(case, share_of_need=1.5)
        found.append(gather(vaxplan.plan(case)))
        assert not found[-1].left_out
    return found


@pytest.fixture(params=range(15))
def evidence(request, plans):
    return plans[request.param]


def statements(evidence, code):
    return [values for message in sentences_of(evidence) for values in stated(message, code)]


@pytest.fixture
def each(plans):
    """Every statement of one kind with its plan's evidence. Some plan must make one."""

    def of_kind(code):
        found = [(evidence, values) for evidence in plans for values in statements(evidence, code)]
        assert found, code
        return found

    return of_kind


def compared(evidence):
    return evidence.tables["comparison"].set_index("name")


def test_the_table_adds_up_to_the_key_figure(evidence):
    plan, shown = evidence.plan, blocks(evidence)
    counts = {c.heading: list(c.values) for c in shown["doses"].content if c.kind == "count"}
    doses = counts.get("Order") or counts["Doses"]
    if len(doses) > 1:
        assert all(sum(cells[:-1]) == cells[-1] for cells in counts.values())
    if parts := [cells for heading, cells in counts.items() if heading.startswith(PARTS)]:
        assert list(map(sum, zip(*parts, strict=True))) == doses
    exact = [(place.order or place).doses for place in plan.largest()]
    assert doses[: len(exact)] == pytest.approx(exact, abs=order.rounding_step(plan))
    assert count(shown["figures"].items[0][0]) == doses[-1]
    assert not plan.balance or doses[-1] <= plan.balance.supply + 0.5


def test_the_headline_gives_the_tables_total(each):
    for evidence, headline in each("doses"):
        (ordered,) = statements(evidence, "order") or [headline]
        assert ordered["doses"] == count(blocks(evidence)["figures"].items[0][0])


def test_a_shortfall_adds_up(each):
    for evidence, short in each("shortfall"):
        need = pytest.approx(evidence.plan.balance.need, 0.005, 1)
        assert short["supply"] + short["missing"] == short["need"] == need


def test_the_verdict_agrees_with_each_community(evidence):
    plan, shown = evidence.plan, blocks(evidence)
    places = len(plan.allocations)
    met = list(shown["doses"].content[-1].values[:places]).count("met")
    assert shown["figures"].items[-1][0] == f"{met} of {places}"
    assert bool(stated(shown["first"].detail, "target")) == (min(met, plan.targets_met) < places)
    restricted = any(place.level for place in plan.allocations)
    assert plan.outcome or shown["first"].good == (met == places and not restricted)


def test_a_shortage_names_where_the_target_is_met(each):
    for evidence, values in each("targets-met"):
        plan = evidence.plan
        assert (values["verdict"] == "met") == bool(plan.targets_met)
        assert values["where"] == communities(
            plan.targets_met or len(plan.allocations), plan.allocations
        )


def test_pro_rata_is_quoted_from_its_row(each):
    for evidence, values in each("pro-rata-rt"):
        rt = compared(evidence)["rt"]
        assert f"{rt['pro_rata']:.2f}" == values["its"] != values["ours"] == f"{rt['optimal']:.2f}"
    for evidence, values in each("pro-rata-outcome"):
        deaths = compared(evidence)["deaths"].map(estimate)
        assert deaths["pro_rata"] == values["its"] != values["ours"] == deaths["optimal"]
    for evidence, values in each("excess-against-pro-rata"):
        column = sheets.comparison(evidence, "excess")[1].spelt()
        assert [values["ours"], values["theirs"]] == column[:2]
    for evidence, values in each("doses-saved"):
        assert values["most"] - values["saved"] == round(evidence.plan.doses)


def test_cautions_agree_with_the_rules_rows(evidence):
    rows, shown = compared(evidence), blocks(evidence)
    own, rules = rows.loc["optimal"], rows[rows.index.isin(list(EVERYDAY_RULES))]
    if "fewer-deaths" in shown:
        assert rules["deaths"].min() < own["deaths"]
    else:
        assert rules["deaths"].min() > 0.9 * own["deaths"] - 0.1
    if "outdone" in shown:
        figures = ["rt", "infections", "deaths"]
        others = rows.drop(["optimal", "no_vaccine"])[figures]
        assert (others <= own[figures].astype(float) * 1.002 + 1e-6).all(axis=1).any()
    for (figure, _), outcome in zip(
        averted_figures(evidence.plan, evidence.averted), evidence.averted, strict=False
    ):
        spared = rows[outcome]["no_vaccine"] - own[outcome]
        assert count(figure) == pytest.approx(spared, 0.05, 0.06)


@pytest.mark.parametrize("name", ["oldest_first", "fewest_deaths"])
def test_other_plans_are_quoted_from_their_rows(each, name):
    for evidence, values in each(name.replace("_", "-")):
        deaths = compared(evidence)["deaths"]
        assert values["deaths"] == estimate(deaths[name])
        assert (deaths[name] > deaths["optimal"]) == (name == "oldest_first")


def test_the_least_served_has_the_least_share(each):
    for evidence, values in each("least-served"):
        missed = evidence.plan.communities.query("not target_met")
        assert values["share"] == percent(missed["share_of_pro_rata"].min(), 0)


def test_an_rt_that_seems_to_contradict_its_verdict_is_explained(each):
    for evidence, values in each("growth"):
        places = evidence.plan.communities
        assert values["chance"] == span(1 - places["reliability"], lambda p: percent(p, 0))
        low, met = places["rt_after"].round(2) <= 1, places["target_met"]
        assert bool(statements(evidence, "missed-below-1")) == (low & ~met).any()
        assert bool(statements(evidence, "met-above-1")) == (~low & met).any()


def test_the_findings_add_up_and_agree_with_the_order(each):
    for evidence, values in each("by-status"):
        totals = {column.heading: column.values[-1] for column in order.table(evidence.plan)}
        assert values["doses"] == totals[order.status_heading(values["status"])]
    for evidence, values in each("enough"):
        assert values["supply"] - round(values["unused"]) == round(evidence.plan.doses)


def test_the_terminal_counts_what_the_report_does(evidence):
    plan = evidence.plan
    assert glance(plan).averted
    assert averted_figures(plan, glance(plan).averted) == averted_figures(plan, evidence.averted)


def test_no_row_is_the_plan_again(evidence):
    plan, shown = evidence.plan, evidence.shown["comparison"].set_index("name")
    assert plan.outcome != "deaths" or "fewest_deaths" not in shown.index
    assert shown["doses_needed"].filter(["fewest_deaths"]).isna().all()
    assert set(evidence.tables["comparison"]["name"]) - set(shown.index) <= {
        "fewest_deaths",
        "best_order",
    }


def test_a_levels_reason_agrees_with_the_needs():
    checked = 0
    for plan in (
        vaxplan.plan(
            vaxplan.load(
                "gauteng", {"supply.share_of_population": share, "intervention.choose": "each"}
            )
        )
        for share in (0.1, 0.6)
    ):
        for place in plan.allocations:
            reason = rationale.why_level(plan, place)
            assert bool(reason) == (len(plan.case.levels) > 1)
            assert not stated(reason, "mildest-level") or place.level == 0
            for values in stated(reason, "milder-level"):
                extra = place.need_by_level[place.level - 1] - place.need
                assert values["doses"] == estimate(extra)
                assert not stated(reason, "supply-lacks") or extra > plan.balance.unused
                checked += 1
    assert checked


def test_rounded_parts_add_up():
    assert order.apportioned([140, 140, 120], 100) in ([200, 100, 100], [100, 200, 100])
    assert order.apportioned([0.4] * 5 + [0]) == [1, 1, 0, 0, 0, 0]


def test_the_rest_of_many_communities_share_a_row():
    plan = vaxplan.plan(random_case(1, "worst", communities=20, features=(), scenarios=2))
    table = as_text(order.table(plan))
    assert [row[0] for row in table.rows[15:]] == ["The other 5", "Total"]
    rest = sum(place.doses for place in plan.largest()[15:])
    assert count(table.rows[15][2]) == pytest.approx(rest, abs=3)


def test_a_lockdown_with_no_doses_is_no_good_news():
    plan = vaxplan.plan(vaxplan.load("gauteng", {"supply.share_of_population": 0}))
    words = blocks(Evidence(plan))["first"]
    assert (words.verdict, words.good) == ("Met by restrictions alone", False)
    assert words.text.endswith("Level 5, the strictest, everywhere.")
    assert stated(rationale.why_levels(plan), "supply-lacks")


def test_packs_keep_first_courses_apart_from_boosters():
    evidence = Evidence(vaxplan.plan(vaxplan.load("boosters", {"vaccine.pack_size": 100})))
    assert "a first course takes 2 doses and a booster takes 1 dose" in order.courses(evidence.plan)
    header, *rows = openpyxl.load_workbook(io.BytesIO(workbook(plan_document(evidence))))[
        "Orders"
    ].values
    for row in (dict(zip(header, row, strict=True)) for row in rows):
        parts = row["Doses: unvaccinated"], row["Doses: vaccinated"], row["Spare"]
        assert min(parts[:2]) > 0 and sum(parts) == pytest.approx(row["Order"])


def test_a_gap_that_was_asked_for_is_a_success():
    plan = vaxplan.plan(random_case(0, "worst", features=()))
    plan = replace(plan, objective=1.0, bound=0.992)
    said = summary.proof(replace(plan, requested_gap=0.01))
    assert said.startswith("The search finished as asked") and "more than 0.8% better" in said
    assert "not the inputs or the epidemiology" in said
    assert summary.proof(replace(plan, requested_gap=0.001)).startswith("The search stopped early")
