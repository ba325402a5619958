"""From a case file, or a dict of its keys, to a validated case."""

import datetime
import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from vaxplan.case import notes
from vaxplan.case.campaign import read_campaign
from vaxplan.case.case import Case, Supply
from vaxplan.case.communities import (
    NO_TABLE,
    CommunityMaker,
    CommunityTable,
    columns_in_force,
    matched_block,
    matched_table,
    only_as_ids,
    places_of_case,
    read_communities,
)
from vaxplan.case.inputs import InMemory, Inputs, Memo, Request, as_written
from vaxplan.case.mixing import read_mixing
from vaxplan.case.origin import Origin
from vaxplan.case.packed import read_packed
from vaxplan.case.record import week_ordered_for
from vaxplan.case.schema.labels import Labels, key_of
from vaxplan.case.schema.overrides import override
from vaxplan.case.schema.parameter import AGE, CRITERION
from vaxplan.case.schema.settings import COMMUNITIES, OWN, Settings, as_document, validate
from vaxplan.case.starting.presets import preset_use
from vaxplan.case.surveillance import quick_draws, read_surveillance
from vaxplan.case.uncertainty.blocks import read_blocks
from vaxplan.case.uncertainty.builder import MAX_COMBINATIONS, Draws, Uncertainty, read_draws
from vaxplan.case.uncertainty.column_map import (
    PAST_COURSE,
    case_labels,
    displaced,
    map_columns,
    past_course_faults,
)
from vaxplan.errors import Faults, InputError
from vaxplan.model.community import Community
from vaxplan.notices import either, notice
from vaxplan.sources.census.build import build_households
from vaxplan.sources.population import Population, read_households
from vaxplan.tables.declaration import Declaration
from vaxplan.tables.names import fold, suggestion
from vaxplan.tables.questions import Answers, read_or_ask
from vaxplan.tables.reader import read_table
from vaxplan.tables.rewriting import declare
from vaxplan.tables.settings import EXAMPLES, Overrides, locate_case, read_toml


def load(
    case: str | Path | Mapping[str, Any], overrides: Overrides = (), *, root: Path | None = None
) -> Case:
    """Read and validate a case.

    Args:
        case: A case file, a folder that holds a `case.toml`, the name of a bundled example, or a
            dict of the keys of a case file. In a dict, paths start at the working folder, values
            may be NumPy's, and a key whose value is None is left out. Any table may be a pandas
            frame, and `boundaries` may be a GeoJSON dict. A frame is copied, and read as its CSV
            would be: a named index is a column, and messages count the header as row 1.
        overrides: As for `--set`: `KEY=VALUE` strings, or a mapping from dotted keys to values
            such as a dict may hold. None removes a key.
        root: A folder that must hold the case and every file that it names, by relative paths
            with no `..` and no links. A bundled example is confined to its own folder.

    Returns:
        The case, for `plan`, `compare`, `evaluate` or `sweep`.

    Raises:
        InputError: With every problem found, each naming its file or key.
    """
    root = None if root is None else Path(root).absolute()
    memo, in_memory = Memo(), InMemory()
    if isinstance(case, Mapping):
        request = Request(Path.cwd(), None, root, as_written(case, "", in_memory), in_memory)
    else:
        file = locate_case(case).absolute()
        root = file.parent if root and file.parent.parent == EXAMPLES else root
        request = Request(file.parent, file.name, root, {})
        Inputs(request, memo)  # refuses a file outside the root before it is read
        request = replace(request, document=read_toml(file))
    if "rollout" in request.document and "households" not in request.document:
        advice = either("use it with 'vaxplan rollout run'", "open it under “Rollout”")
        raise InputError("this is a rollout case; " + advice, request.file)
    return _build(request.changed(overrides), memo)


def stored_readings(file: Path, root: Path) -> Answers:
    """The declarations that read a case's tables as they were before any question was asked."""
    request = Request(file.parent, file.name, root, read_toml(file))
    return _build(request, Memo(), stored=True).require_origin().request.answers


def _build(request: Request, parent: Memo, stored: bool = False) -> Case:
    """The case, or an error with each table's questions and the declaration that would answer them.

    With `stored`, every table keeps the reading that it had before such questions were asked.
    """
    memo = Memo(parent)  # what raised no question is not read again
    in_a_file = request.file and not request.in_memory
    return read_or_ask(
        lambda answers: _read(replace(request, answers=answers), memo),
        lambda case: case.readings,
        stored=lambda source: stored or request.saved_with_it(source.declared),
        how="vaxplan check --accept writes this into the case" if in_a_file else "Declare it so",
    )


def _read(request: Request, parent: Memo) -> Case:
    """The case under these answers, while a notebook's frames stand in as files."""
    with Inputs(request, Memo(parent)) as inputs:
        case = _assemble(request, inputs)
        if case.settings.get("boundaries") in inputs.written:
            _ = case.boundaries  # read now, since their file is about to go
    # A frame must not pass for text, such as a title.
    for name in request.in_memory.keys() - inputs.written:
        if json.dumps(name) in json.dumps(case.settings):
            raise InputError("this key does not take a table", key=Path(name).name)
    return case


def _assemble(request: Request, inputs: Inputs) -> Case:
    """Read the keys and tables, match them to the communities, and make the arrays."""
    faults = Faults(request.file)
    changes = override(request.document, request.changes)
    for name, declared in request.answers.items():
        declare(changes.document, name, declared)

    # Each step runs even if another has failed, so that one message has all their problems.
    with faults.gathering():
        settings, qualified = validate(changes.document, faults.file)
    valid = not faults.problems
    blocks = read_blocks(changes.document.get("uncertainty"), changes.keys, inputs, faults)
    table = NO_TABLE
    if valid:
        with faults.gathering():
            table = _community_table(settings, inputs)
        with faults.gathering():
            population = _chosen_population(settings, table, inputs)
        settings = _enough_draws(settings, table, 0 if faults.problems else len(population.ids))
        with faults.gathering():
            draws = _draws(settings, inputs)
        with faults.gathering():
            outlines = settings.boundaries and inputs.find("boundaries", settings.boundaries)
    faults.check()

    # Each table may spell the communities in its own way.
    if table.ids:
        table = matched_table(table, places_of_case(population, NO_TABLE, settings.only), faults)
    places = inputs.memo.get(
        ("places", population, settings.communities, settings.only),
        lambda: places_of_case(population, table, settings.only),
    )
    blocks, keys = [matched_block(block, places, faults) for block in blocks], places.keys
    choose, surveillance = _choice_of_level(settings, faults), None
    if settings.surveillance:
        with faults.gathering():
            people = np.array([each.population for each in population.households])
            surveillance = read_surveillance(settings, places, people, inputs)
            assert settings.campaign is not None
            after = surveillance.last_day + datetime.timedelta(1)
            after = week_ordered_for(settings.campaign, inputs) or after
            dated = validate(changes.document, faults.file, after)[0].campaign
            settings = settings.model_copy(update={"campaign": dated})
    with faults.gathering():
        contacts = read_mixing(settings, population, inputs)
    with faults.gathering():
        labels = case_labels(settings, population.statuses, blocks, faults)
        with faults.gathering("vaccine.priority"):
            priority = _priority(settings, labels)
        columns, table_warnings = columns_in_force(table, settings, changes)
        before = len(faults.problems)
        maker = CommunityMaker(settings, qualified, table, columns, labels, inputs.memo, faults)
        if len(faults.problems) == before:
            fields = maker.fields(places, faults)
        column_map = map_columns(settings, labels, blocks, faults)
    faults.check()
    ignored_courses = list(past_course_faults(column_map, population.statuses))
    if ignored_courses and not request.is_saved:  # a stored result still opens
        raise InputError(ignored_courses[0], request.file, PAST_COURSE)

    columns_at = {key_of(blocks[block].columns[at]): (block, at) for block, at in column_map.places}
    fixed = {columns_at[name]: value for name, value in request.fixed.items() if name in columns_at}
    uncertainty = Uncertainty(tuple(blocks), column_map, settings, draws, fixed, inputs.memo)
    matrix = contacts.per_pair if contacts else None
    scenarios = uncertainty.scenarios(keys)
    each = zip(places.ids, places.names, population.households, scenarios, fields, strict=True)
    communities = tuple(
        Community(id=id, name=name, households=homes, scenarios=own, contact_matrix=matrix, **rest)
        for id, name, homes, own, rest in each
    )
    campaign = None
    if settings.campaign:
        rows = list(map(maker.numbers, keys))
        campaign = read_campaign(settings, communities, places, rows, inputs, changes)
    origin = Origin(
        request,
        _build,
        population,
        places,
        table,
        tuple(columns),
        uncertainty,
        outlines or None,
        frozenset(inputs.files),
        contacts,
        campaign,
        surveillance,
    )
    document = as_document(settings, qualified)
    preset = preset_use(uncertainty, document)
    parts = population, table, *blocks, contacts, surveillance
    readings = [reading for part in parts if part for reading in part.readings]
    warnings = [
        *changes.warnings,
        *displaced(request, changes, blocks),
        *(preset.warnings if preset else ()),
        *population.warnings,
        *(contacts.warnings if contacts else ()),
        *(warning for reading in readings for warning in reading.warnings),
        *table_warnings,
        *(surveillance.doubts if surveillance else ()),
        *notes.unsaved_draws(uncertainty),
        *("As this case was saved, " + fault + "." for fault in ignored_courses),
        *notes.doubts(origin, communities),
    ]
    assumed = [
        *notes.made_up(settings.made_up),
        *settings.notes,
        *population.notes,
        *(contacts.notes if contacts else ()),
        *notes.assumptions(uncertainty, communities),
        *(preset.notes if preset else ()),
    ]
    criterion = labels.index(CRITERION, settings.criterion or "")
    left_out = zip(population.ids, population.left_out.tolist(), strict=True)
    papers_model = settings.objective or settings.supply.shortage or settings.levels
    return Case(
        name=settings.name or _default_name(request),
        age_groups=settings.age_groups,
        communities=communities,
        statuses=population.statuses,
        size_bands=settings.vaccine.size_bands,
        levels=tuple(level.name for level in settings.levels),
        choose=choose,
        objective=settings.objective or Case.objective,
        deaths_if_short=not papers_model and communities[0].scenarios.disease.counts_deaths,
        supply=Supply(**settings.supply.model_dump(exclude=set(OWN), exclude_none=True)),
        criterion=None if criterion is None else labels.kinds[CRITERION][criterion],
        criteria=labels.kinds[CRITERION],
        warnings=tuple(dict.fromkeys(warnings)),
        notes=tuple(dict.fromkeys(assumed)),
        settings=document | {"uncertainty": _as_json(settings.uncertainty)},
        overrides=_as_json(dict(request.changes)),
        input_hashes=inputs.hashes,
        left_out={name: people for name, people in left_out if people},
        observed_rt=tuple(notes.observed_rt(origin, labels)),
        origin=origin,
        readings=(*readings, *(campaign.readings if campaign else ())),
        priority=priority,
        gap=settings.solver.gap,
        preset=preset,
    )


def _as_json(value: object) -> Any:
    """Plain data, with dates and any number that JSON lacks as text."""
    return json.loads(json.dumps(value, default=str), parse_constant=str)


def _default_name(request: Request) -> str:
    if not request.file or request.file.startswith("."):  # the page keeps a case in a hidden file
        return "Untitled case"
    stem = Path(request.file).stem
    return request.folder.name if stem == "case" and request.folder.name else stem


def _chosen_population(settings: Settings, table: CommunityTable, inputs: Inputs) -> Population:
    """`only` may also choose by the names and columns of the communities table."""
    try:
        return _population(settings, settings.only, inputs)
    except InputError as error:
        if error.problems[0].key != "only":
            raise
        only = tuple(only_as_ids(settings.only or (), table))
        if only == settings.only:
            raise
    return _population(settings, only, inputs)


def _population(settings: Settings, only: Sequence[str] | None, inputs: Inputs) -> Population:
    given, groups = settings.households, settings.age_groups
    same = ("households", given, groups, only)
    if isinstance(given, Declaration):
        source = inputs.source("households", given)
        if source.path.suffix == ".npz":
            return inputs.memo.get(same, lambda: read_packed(source.path, groups, only))
        return inputs.memo.get(same, lambda: read_households(source, groups, only))
    faults, keys = Faults(inputs.file), dict[str, Any]()
    for name, value in given:
        with faults.gathering():
            if isinstance(value, Declaration):
                keys[name] = inputs.source(f"households.{name}", value)
            elif isinstance(value, tuple):
                keys[name] = inputs.sources(f"households.{name}", value)
            elif value is not None:
                keys[name] = value
    faults.check()
    return inputs.memo.get(same, lambda: build_households(groups, only, **keys))


def _community_table(settings: Settings, inputs: Inputs) -> CommunityTable:
    if (declared := settings.communities) is None:
        return NO_TABLE
    source, only = inputs.source("communities", declared), settings.only
    asked = [entry.partition("=")[0] for entry in only or () if "=" in entry]
    return inputs.memo.get(
        ("communities", declared, *asked),
        lambda: read_communities(read_table(source, COMMUNITIES, ["name", *OWN]), only),
    )


def _draws(settings: Settings, inputs: Inputs) -> Draws:
    sampling = settings.sampling
    path = sampling.draws and inputs.find("sampling.draws", sampling.draws)
    make = partial(read_draws, path) if path else partial(Draws, sampling.scenarios)
    draws = inputs.memo.get(("draws", sampling), lambda: make(sampling.seed))
    if "scenarios" in sampling.model_fields_set and sampling.scenarios != draws.count:
        said = notice(
            "it is {scenarios:,}, but `sampling.draws` holds {count:,} saved scenarios. Remove "
            "`sampling.draws` to sample again",
            scenarios=sampling.scenarios,
            count=draws.count,
        )
        raise InputError(said, inputs.file, "sampling.scenarios")
    return draws


def _enough_draws(settings: Settings, table: CommunityTable, communities: int) -> Settings:
    """Where the case states no number of scenarios, enough that some lie beyond every target.

    An estimate takes fewer in a large case, since each community then has a disease of its own.
    """
    own = (row.get("reliability", 0.0) for row in table.numbers.values())
    strictest = max((r for r in (settings.risk.reliability or 0.0, *own) if r < 1), default=0.0)
    count = min(math.ceil(notes.FEW_IN_TAIL / (1 - strictest) - 1e-6), MAX_COMBINATIONS)
    usual = settings.sampling.scenarios
    count = max(count, min(usual, quick_draws(communities)) if settings.surveillance else usual)
    if "scenarios" in settings.sampling.model_fields_set or count == usual:
        return settings
    sampling = settings.sampling.model_copy(update={"scenarios": count})
    return settings.model_copy(update={"sampling": sampling})


def _priority(settings: Settings, labels: Labels) -> str | tuple[tuple[int, ...], ...] | None:
    """`vaccine.priority`, with indices for age groups. Raises ValueError, with the reason."""
    given, groups = settings.vaccine.priority, settings.age_groups
    if given is None or isinstance(given, str):
        return given
    found: dict[str, int] = {}
    for name in (name for tier in given for name in tier):
        if (index := labels.index(AGE, name)) is None:
            hint = suggestion(name, groups, f"It has: {', '.join(groups)}")
            raise ValueError(f"the case has no age group called '{name}'. {hint}")
        if index in found.values():
            raise ValueError(f"the age group '{name}' is listed twice")
        found[name] = index
    return tuple(tuple(found[name] for name in tier) for tier in given)


def _choice_of_level(settings: Settings, faults: Faults) -> str:
    """`intervention.choose`, spelled as the case spells its levels."""
    wanted = settings.intervention.choose
    options = ["each", "common", *(level.name for level in settings.levels)]
    found = next((option for option in options if fold(option) == fold(wanted)), None)
    if found is None:
        said = f"expected {', '.join(options)}; not '{wanted}'. {suggestion(wanted, options)}"
        faults.add("intervention.choose", said.rstrip())
    return found or wanted
