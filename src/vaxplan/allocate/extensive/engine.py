"""`--solver plain`: needs and the three shortage rules, by the papers' models."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial

import numpy as np

from vaxplan.allocate.engine import Sharer
from vaxplan.allocate.extensive.block import (
    PROBABILITY_SCALE,
    Choices,
    CommunityBlock,
    excess_under,
    judged,
    require_size,
    row_unit,
    target,
)
from vaxplan.allocate.extensive.program import Program, Solved, Term, solve_with_cuts
from vaxplan.arrays import Floats, Ints
from vaxplan.errors import InputError, SolverError
from vaxplan.model.community import Community
from vaxplan.model.households import Policy
from vaxplan.model.measures import SAME_PROBABILITY, Chance, Excess, Risk, reliability
from vaxplan.model.reproduction import reproduction_number
from vaxplan.parallel.workers import Workers
from vaxplan.shortage.reliability import FALL_PENALTY, RISE_REWARD, wanted_reliability
from vaxplan.shortage.rule import Claim, Sharing, TooLittle
from vaxplan.solve.knapsack import fits
from vaxplan.solve.need import Need
from vaxplan.solve.subproblem import StoppingRule


@dataclass(frozen=True, eq=False)
class ExtensiveNeed(Need):
    """A need by the plain model, with the shares of the options that meet it."""

    shares: Floats | None = None  # the policy, by column


def extensive_needs(community: Community, stopping: StoppingRule, strictest: int) -> Sequence[Need]:
    choices, risk = Choices.of(community), target(community)
    found = []
    for level in range(len(community.scenarios.is_rt)):
        need = cheapest(choices, level, risk, stopping)
        if not need.reachable and level == strictest:
            need = replace(
                _best_effort(choices, level, stopping), reachable=False, proven=need.proven
            )
        found.append(need)
    return found


def cheapest(
    choices: Choices, level: int, risk: Risk, stopping: StoppingRule, least: float = 0.0
) -> ExtensiveNeed:
    """The fewest doses that meet a target, and are at least `least`."""
    shares, bound = None, 0.0
    if not stopping.late:
        program = Program()
        block = CommunityBlock(program, choices, level)
        block.require(risk)
        block.require_doses(least)
        program.charge(block.shares, choices.doses)
        solved = solve_with_cuts(program, stopping)
        bound = solved.bound
        if solved.values is not None:
            shares = choices.tidy(solved.values[block.shares])
    if shares is None and bound < math.inf:
        # Time ran out with no plan. The most doses that the limits allow may be one.
        most, community = extreme(choices, most=True), judged(choices.community, risk)
        r = reproduction_number(community, choices.policy(most), level)
        shares = most if risk.is_met(r, community.scenarios.probability) else None
    if shares is None:
        return ExtensiveNeed(None, math.inf, bound, reachable=False, proven=bound == math.inf)
    return _need(choices, shares, bound)


def extreme(choices: Choices, most: bool = False) -> Floats:
    """The shares of fewest doses, or of most, within the coverage limits. It is a small LP."""
    program = Program()
    block = CommunityBlock(program, choices, 0)
    program.charge(block.shares, -choices.doses if most else choices.doses)
    if (values := solve_with_cuts(program, StoppingRule()).values) is None:
        raise SolverError(f"The plain model cannot meet the limits of {choices.community.name}.")
    return choices.tidy(values)


def _need(choices: Choices, shares: Floats, bound: float) -> ExtensiveNeed:
    doses = float(choices.doses @ shares)
    return ExtensiveNeed(choices.policy(shares), doses, min(bound, doses), shares=shares)


def _best_effort(choices: Choices, level: int, stopping: StoppingRule) -> ExtensiveNeed:
    """The cheapest policy of least mean excess."""
    values = None
    if not stopping.late:
        program = Program()
        program.charge(*CommunityBlock(program, choices, level).excess())
        values = solve_with_cuts(program, stopping).values
    if values is None:
        return _need(choices, extreme(choices, most=True), 0.0)
    return cheapest_like(choices, level, choices.tidy(values[: len(choices)]), stopping)


def cheapest_like(
    choices: Choices, level: int, shares: Floats, stopping: StoppingRule
) -> ExtensiveNeed:
    """The fewest doses that leave no more mean excess than these shares do."""
    community = choices.community
    least = excess_under(community, choices.policy(shares), level)
    # That excess may be at the very edge of what is feasible, so rounding can put it outside.
    for room in (0.0, *np.geomspace(1e-12, 1e-8, 3)):
        risk = Excess(excess=least * (1 + room), threshold=community.risk.threshold)
        try:
            need = cheapest(choices, level, risk, stopping)
        except SolverError:
            continue
        if need.reachable:
            return need
    return _need(choices, shares, 0.0)


@dataclass(frozen=True, eq=False)
class Party:
    """A community in a shortage."""

    community: Community
    level: int
    need: float
    policy: Policy  # at its need
    choices: Choices
    least: float = 0.0  # doses, by its fair share

    @property
    def population(self) -> float:
        return self.community.households.population

    def reliability(self, policy: Policy) -> float:
        community = self.community
        r = reproduction_number(community, policy, self.level)
        return reliability(r, community.scenarios.probability, community.risk.threshold)

    def reliabilities(self) -> tuple[float, float, float]:
        """The lowest that it may fall to, the one wanted, and the highest that counts."""
        community = self.community
        wanted = wanted_reliability(community, self.reliability(self.policy))
        return max(wanted - community.may_fall, 0.0), wanted, min(wanted + community.may_rise, 1.0)


@dataclass(frozen=True, eq=False)
class SharedProgram:
    """A rule's program, with the columns of shares for each party that it decides."""

    program: Program
    shares: dict[int, Ints]
    rows: dict[int, int]  # under `equal_risk`, the row that holds a party to the largest excess


def _blocks(
    program: Program, parties: Mapping[int, Party], supply: float
) -> dict[int, CommunityBlock]:
    blocks = {
        n: CommunityBlock(program, party.choices, party.level, f"c{n + 1}")
        for n, party in parties.items()
    }
    for n, block in blocks.items():
        block.require_doses(parties[n].least)
    if blocks:
        # In thousandths of the population, so that a small community's doses are not rounded off.
        unit = sum(party.population for party in parties.values()) / 1e3
        doses: list[Term] = [(b.shares, b.choices.doses / unit) for b in blocks.values()]
        program.rows("supply", doses, supply / unit)
    return blocks


def _within_needs(
    program: Program, parties: Mapping[int, Party], supply: float
) -> dict[int, CommunityBlock]:
    blocks = _blocks(program, parties, supply)
    for n, block in blocks.items():
        block.limit_doses(parties[n].need)
    return blocks


def least_excess(parties: Sequence[Party], supply: float) -> SharedProgram:
    program, people = Program(), sum(party.population for party in parties)
    blocks = _within_needs(program, dict(enumerate(parties)), supply)
    for n, block in blocks.items():
        excess, probability = block.excess()
        program.charge(excess, probability * parties[n].population / people)
    return SharedProgram(program, {n: block.shares for n, block in blocks.items()}, {})


def equal_risk(parties: Mapping[int, Party], supply: float, highest: float) -> SharedProgram:
    """The least largest excess, given one that some plan reaches."""
    program, rows = Program(), {}
    blocks = _within_needs(program, parties, supply)
    # The column is a share of `highest`, since an excess can be far smaller than any tolerance.
    largest = program.columns("largest", 1, 2.0)
    program.charge(largest, highest)
    for n, block in blocks.items():
        excess, probability = block.excess()
        unit = max(row_unit(probability), 1e-5 * highest)
        terms: list[Term] = [(excess, probability / unit), (largest, np.array([-highest / unit]))]
        rows[n] = int(program.rows(f"mean_excess_c{n + 1}", terms, 0.0)[0])
    return SharedProgram(program, {n: block.shares for n, block in blocks.items()}, rows)


def reliability_cost(party: Party, doses: float, reached: float) -> float:
    _, wanted, highest = party.reliabilities()
    rise, fall = max(min(reached, highest) - wanted, 0.0), wanted - reached
    per_household = doses / party.community.households.total
    return per_household - RISE_REWARD * rise + FALL_PENALTY * fall * (fall > SAME_PROBABILITY)


def rise_and_fall(parties: Sequence[Party], supply: float, stuck: Sequence[bool]) -> SharedProgram:
    """Model 15 of Gujjula 2022. One that cannot reach even its largest fall keeps its need."""
    program = Program()
    kept = [party for party, out in zip(parties, stuck, strict=True) if out]
    supply -= sum(party.need for party in kept)
    blocks = _blocks(program, {n: p for n, p in enumerate(parties) if not stuck[n]}, supply)
    if kept:
        cost = sum(reliability_cost(p, p.need, p.reliabilities()[0]) for p in kept)
        constant = program.columns("constant", 1, lower=1.0)
        program.charge(constant, cost)
        program.rows("one", [(constant, np.ones(1))], 1.0)
    for n, block in blocks.items():
        lowest, wanted, highest = parties[n].reliabilities()
        lost, probability, certain = block.given_up(1 - lowest)
        scale = PROBABILITY_SCALE  # of the row, and of the rise and the fall in it
        rise = program.columns(f"rise_c{n + 1}", 1, (highest - wanted) * scale)
        fall = program.columns(f"fall_c{n + 1}", 1, (wanted - lowest + SAME_PROBABILITY) * scale)
        terms: list[Term] = [(lost, probability * scale), (rise, np.ones(1)), (fall, -np.ones(1))]
        program.rows(f"reliability_c{n + 1}", terms, (1 - wanted - certain) * scale)
        program.charge(block.shares, block.choices.doses / block.community.households.total)
        program.charge(rise, -RISE_REWARD / scale)
        program.charge(fall, FALL_PENALTY / scale)
    return SharedProgram(program, {n: block.shares for n, block in blocks.items()}, {})


Shares = list[Floats]
"""For each party, the share of each of its columns."""


def _raised(party: Party, shares: Floats, more: Floats) -> Floats:
    """The shares, moved towards `more` as far as the party's fair share requires."""
    low, high = (float(party.choices.doses @ each) for each in (shares, more))
    if not low < min(party.least, high):
        return shares
    return shares + (more - shares) * min((party.least - low) / (high - low), 1.0)


class _Rule(ABC):
    """A shortage rule as one program over all the communities."""

    def __init__(
        self, claims: Sequence[Claim], stopping: StoppingRule, least: Sequence[float]
    ) -> None:
        require_size((claim.community, claim.level, None) for claim in claims)
        self._stopping, self._known = stopping, dict[float, Sharing]()
        self._parties: list[Party] = []
        self._at_need: Shares = []
        for claim, fair in zip(claims, least, strict=True):
            need = claim.need
            if not isinstance(need, ExtensiveNeed) or need.shares is None:
                raise SolverError(f"The plain model has no policy for {claim.community.name}.")
            choices = Choices.of(claim.community)
            policy = choices.policy(need.shares)
            party = Party(claim.community, claim.level, need.doses, policy, choices, fair)
            self._parties.append(party)
            self._at_need.append(need.shares)

    def share(self, supply: float) -> Sharing:
        if supply not in self._known:
            shares, bound = self._solve(supply)
            shares = self._within(shares, supply)
            policies, doses = self._policies(shares), self._doses(shares)
            objective = self._objective(policies, doses)
            self._known[supply] = Sharing(policies, doses, objective, min(bound, objective))
        return self._known[supply]

    @abstractmethod
    def _solve(self, supply: float) -> tuple[Shares, float]:
        """The best shares found, and a bound on the objective."""

    @abstractmethod
    def _objective(self, policies: Sequence[Policy], doses: Sequence[float]) -> float:
        """From the plain formula, not from the solver."""

    @cached_property
    def _fewest(self) -> Shares:
        pairs = zip(self._parties, self._at_need, strict=True)
        return [_raised(party, extreme(party.choices), own) for party, own in pairs]

    def _policies(self, shares: Shares) -> list[Policy]:
        return [p.choices.policy(s) for p, s in zip(self._parties, shares, strict=True)]

    def _doses(self, shares: Shares) -> list[float]:
        return [float(p.choices.doses @ s) for p, s in zip(self._parties, shares, strict=True)]

    def _excesses(self, policies: Sequence[Policy]) -> list[float]:
        return [
            excess_under(party.community, policy, party.level)
            for party, policy in zip(self._parties, policies, strict=True)
        ]

    def _within(self, shares: Shares, supply: float) -> Shares:
        """The shares, moved towards the fewest doses as far as the supply requires."""
        if fits(doses := sum(self._doses(shares)), supply):
            return shares
        fewest = sum(self._doses(self._fewest))
        kept = max(supply - fewest, 0.0) / (doses - fewest) if doses > fewest else 1.0
        return [kept * s + (1 - kept) * low for s, low in zip(shares, self._fewest, strict=True)]

    def _read(self, shared: SharedProgram, solved: Solved, otherwise: Shares) -> Shares:
        """The solver's shares. Where it has none, as when time runs out, those of `otherwise`."""
        shares = list(otherwise)
        if solved.values is not None:
            for n, columns in shared.shares.items():
                shares[n] = self._parties[n].choices.tidy(solved.values[columns])
        return shares

    def _solved(self, shared: SharedProgram) -> Solved:
        solved = solve_with_cuts(shared.program, self._stopping)
        if solved.bound == np.inf:
            raise SolverError("The plain model found no way to share a supply that should do.")
        return solved


class _LeastExcessProgram(_Rule):
    """The program for the least population-weighted mean excess."""

    def _solve(self, supply: float) -> tuple[Shares, float]:
        shared = least_excess(self._parties, supply)
        solved = self._solved(shared)
        return self._read(shared, solved, self._at_need), solved.bound

    def _objective(self, policies: Sequence[Policy], doses: Sequence[float]) -> float:
        people = [party.population for party in self._parties]
        return float(np.average(self._excesses(policies), weights=people))


class _EqualRiskProgram(_Rule):
    """The programs for the least largest excess, and then the next."""

    def _solve(self, supply: float) -> tuple[Shares, float]:
        """Settle those that hold the largest excess up, and solve again for the others."""
        shares, bound = self._within(self._at_need, supply), 0.0
        waiting = dict(enumerate(self._parties))
        while waiting:
            excess, doses = self._excesses(self._policies(shares)), self._doses(shares)
            if not (highest := max(excess[n] for n in waiting)):
                break
            taken = sum(doses[n] for n in waiting)
            shared = equal_risk(waiting, max(supply - sum(doses), 0.0) + taken, highest)
            solved = self._solved(shared)
            bound = max(bound, solved.bound) if len(waiting) == len(shares) else bound
            if solved.values is None:
                break
            shares = self._read(shared, solved, shares)
            duals = {n: abs(float(solved.duals[row])) for n, row in shared.rows.items()}
            holding = [n for n, dual in duals.items() if dual >= 1e-6 * max(duals.values())]
            waiting = {n: party for n, party in waiting.items() if n not in holding}
            for n in holding if waiting else ():
                # One that can go no lower may hold doses that do it no good.
                party = self._parties[n]
                lean = cheapest_like(party.choices, party.level, shares[n], self._stopping)
                if lean.shares is not None and lean.doses < party.choices.doses @ shares[n]:
                    shares[n] = _raised(party, lean.shares, shares[n])
        return shares, bound

    def _objective(self, policies: Sequence[Policy], doses: Sequence[float]) -> float:
        return max(self._excesses(policies))


class _ReliabilityProgram(_Rule):
    """The program that gives up the least reliability: model 15 of Gujjula 2022."""

    @cached_property
    def _lowest(self) -> list[ExtensiveNeed]:
        """Each party's need after its largest fall."""
        needs = []
        for party in self._parties:
            threshold = party.community.risk.threshold
            risk = Chance(party.reliabilities()[0], threshold=threshold)
            stopping = self._stopping.tighter(0.1)
            needs.append(cheapest(party.choices, party.level, risk, stopping, party.least))
        return needs

    @cached_property
    def _fewest(self) -> Shares:
        pairs = zip(self._lowest, self._at_need, strict=True)
        return [own if lowest.shares is None else lowest.shares for lowest, own in pairs]

    def _solve(self, supply: float) -> tuple[Shares, float]:
        if not fits(sum(fewest := self._doses(self._fewest)), supply):
            if self._stopping.late:
                raise InputError(
                    "the plain model found no plan that fits the supply within the time-limit. "
                    "Allow more time, or use the fast solver"
                )
            raise TooLittle(np.array(fewest))
        stuck = [not need.reachable for need in self._lowest]
        shared = rise_and_fall(self._parties, supply, stuck)
        solved = self._solved(shared)
        return self._read(shared, solved, self._fewest), solved.bound

    def _objective(self, policies: Sequence[Policy], doses: Sequence[float]) -> float:
        return sum(
            reliability_cost(
                party,
                given,
                party.reliability(policy) if lowest.reachable else party.reliabilities()[0],
            )
            for party, policy, given, lowest in zip(
                self._parties, policies, doses, self._lowest, strict=True
            )
        )


_RULES: dict[str, type[_Rule]] = {
    "least_excess": _LeastExcessProgram,
    "equal_risk": _EqualRiskProgram,
    "reliability": _ReliabilityProgram,
}


@dataclass(frozen=True)
class ExtensiveEngine:
    """The papers' models, solved whole by HiGHS, as a check on the moment method."""

    stopping: StoppingRule
    workers: Workers

    def needs(self, communities: Sequence[Community], strictest: int) -> list[Sequence[Need]]:
        for community in communities:
            for level in range(len(community.scenarios.is_rt)):
                require_size([(community, level, community.risk)])
        task = partial(extensive_needs, stopping=self.stopping, strictest=strictest)
        return self.workers.each("Solving the plain model", task, communities)

    def sharer(self, rule: str, claims: Sequence[Claim]) -> Sharer:
        @cache
        def held_to(least: tuple[float, ...]) -> _Rule:
            return _RULES[rule](claims, self.stopping, least)

        def share(supply: float, least: Floats | None) -> Sharing:
            fair = [0.0] * len(claims) if least is None else least.tolist()
            return held_to(tuple(fair)).share(supply)

        return share
