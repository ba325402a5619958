"""A validated case: arrays for the planner, and what the report needs to describe them."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

from vaxplan.errors import InputError
from vaxplan.model.community import Community
from vaxplan.model.scenarios import Scenarios
from vaxplan.shortage.rule import ShortageRule
from vaxplan.shortage.rules import RULES
from vaxplan.sources.rt import ObservedRt
from vaxplan.tables.questions import Reading

if TYPE_CHECKING:
    from vaxplan.case.inputs import Fixed
    from vaxplan.case.origin import Origin, UncertainParameter
    from vaxplan.case.starting.presets import PresetUse


@dataclass(frozen=True)
class Supply:
    """The doses to share. At most one amount is set; with none, the supply is unlimited."""

    doses: float | None = None
    share_of_population: float | None = None
    share_of_need: float | None = None
    shortage: str = "least_excess"
    fair_share: float = 0.0  # of what pro rata would give a community

    @property
    def rule(self) -> type[ShortageRule]:
        return RULES[self.shortage]

    @property
    def limited(self) -> bool:
        return self.stated_doses(1.0) is not None or self.share_of_need is not None

    def stated_doses(self, population: float) -> float | None:
        """None where the supply is unlimited, or is a share of a need that is not yet known."""
        share = self.share_of_population
        return self.doses if share is None else share * population


@dataclass(frozen=True, eq=False)
class Case:
    """A validated case, as `vaxplan.load` returns it. It never changes; `changed` makes another.

    Attributes:
        name: The title.
        age_groups, statuses, size_bands, levels: The labels, in the order of every array.
        communities: Each one's households, scenarios, risk target and vaccine.
        choose, objective, supply, criterion: The settings of those names.
        deaths_if_short: Whether a supply that is short of the need goes to the fewest deaths,
            since the case states no objective, shortage rule or levels.
        priority: The name of a rule, or tiers of indices into `age_groups`; or None.
        gap: That of `[solver]`, if it gives one.
        preset: The values that are still those of its `[preset]`; None if it names none.
        criteria: The criteria that the efficacy columns offer.
        warnings: What is doubtful in the input.
        notes: What the case assumes.
        settings: Every key, with the overrides applied and the defaults filled in.
        overrides: The keys that were set or removed.
        input_hashes: The SHA-256 of each input, by file name, or by key for a frame.
        left_out: By community id, the residents who are in no household.
        observed_rt: The days of any Rt series.
        readings: For each table, the columns used and ignored, the rows kept, and their total.
    """

    name: str
    age_groups: tuple[str, ...]
    communities: tuple[Community, ...] = field(repr=False)
    statuses: tuple[str, ...] = ()  # empty where households have no status
    size_bands: tuple[str, ...] = ("1-2", "3-4", "5+")
    levels: tuple[str, ...] = ()  # empty where the case has none; scenarios then have one
    choose: str = "each"  # "each", "common" or a level's name
    objective: str = "doses"  # a key of `OBJECTIVES`
    deaths_if_short: bool = False
    supply: Supply = Supply()
    criterion: str | None = None
    criteria: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = field(default=(), repr=False)  # assumptions, in plain words
    settings: Mapping[str, Any] = field(default_factory=dict, repr=False)  # as JSON would hold
    overrides: Mapping[str, Any] = field(default_factory=dict)  # None for a removed key
    input_hashes: Mapping[str, str] = field(default_factory=dict, repr=False)  # file: SHA-256
    left_out: Mapping[str, float] = field(default_factory=dict, repr=False)  # id: people, if any
    observed_rt: tuple[ObservedRt, ...] = field(default=(), repr=False)
    origin: "Origin | None" = field(default=None, repr=False)  # None unless from `load`
    priority: str | tuple[tuple[int, ...], ...] | None = None
    gap: float | None = None
    readings: tuple[Reading, ...] = field(default=(), repr=False)
    preset: "PresetUse | None" = field(default=None, repr=False)

    @property
    def population(self) -> float:
        """The people in the households of all communities."""
        return sum(community.households.population for community in self.communities)

    @property
    def settings_in_force(self) -> dict[str, Any]:
        """`settings`, with the objective and the shortage rule even where it states none."""
        supply = {"shortage": self.supply.shortage, **self.settings.get("supply", {})}
        return {**self.settings, "objective": self.objective, "supply": supply}

    @property
    def counts_deaths(self) -> bool:
        """Whether the case has `severity`, and the efficacy against infection."""
        return self.communities[0].scenarios.disease.counts_deaths

    @property
    def awaits_estimate(self) -> bool:
        """Whether Rt is still to be worked out from the counts, as `plan` and the rest will do."""
        return self.communities[0].scenarios.awaits_estimate

    @property
    def sampled(self) -> bool:
        """Whether any community's scenarios are a sample, and not every combination."""
        return any(community.scenarios.sampled for community in self.communities)

    @property
    def boundaries(self) -> Mapping[str, dict[str, Any]] | None:
        """A GeoJSON geometry by community id, read on first use. A community may have none."""
        read = self.origin and self.origin.boundaries
        return read.outlines if read else None

    @property
    def uncertain_parameters(self) -> "tuple[UncertainParameter, ...]":
        """The parameters in use whose 10% and 90% values differ."""
        return () if self.origin is None else self.origin.uncertain_parameters

    def changed(self, overrides: Mapping[str, object] | Iterable[str]) -> "Case":
        """The same case with more overrides, given as for `vaxplan.load`.

        What they leave alone stays the very same object. Raises InputError for a bad key or value.
        """
        origin = self.require_origin()
        return cast("Case", origin.rebuilt(origin.request.changed(overrides)))

    def with_parameter(self, name: str, value: "Fixed") -> "Case":
        """The case with one uncertainty column made certain, and all other draws unchanged.

        "low" and "high" give each community its own 10% or 90% value. Prefer them to the numbers
        in `uncertain_parameters`, which would erase the differences between communities.
        Raises InputError for an unknown column, or a number outside its range.
        """
        origin = self.require_origin()
        return cast("Case", origin.rebuilt(origin.fixing(name, value)))

    def fresh_scenarios(self) -> tuple[Scenarios, ...] | None:
        """For a sampled case, independent draws for each community to test a plan on.

        A community whose scenarios are not sampled keeps its own.
        """
        return self.origin.out_of_sample if self.origin and self.sampled else None

    @property
    def files(self) -> frozenset[Path]:
        """Every file that the case was read from."""
        return self.origin.files if self.origin else frozenset()

    def files_lost_by_saving(self, folder: Path) -> frozenset[Path]:
        """Its files, apart from a saved case in this folder that saving writes anew in full."""
        files = frozenset(map(Path.resolve, self.files))
        tables = {file.resolve() for file in Path(folder, "inputs").glob("*")}
        saved = {Path(folder, "case.toml").resolve(), *tables}
        in_full = tables and saved <= files and "only" not in self.overrides
        return files - saved if in_full else files

    def require_origin(self) -> "Origin":
        """What the case was made from. Raises InputError unless `vaxplan.load` made it."""
        if self.origin is None:
            raise InputError("this needs a case that was read from a file, with vaxplan.load")
        return self.origin
