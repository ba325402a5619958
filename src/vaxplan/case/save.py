"""Writing a case so that it reruns to the same figures, anywhere."""

import copy
import json
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import tomli_w

from vaxplan.case.campaign import Columns
from vaxplan.case.case import Case
from vaxplan.case.origin import Origin
from vaxplan.case.packed import packed
from vaxplan.case.schema.settings import SUM_TOLERANCE
from vaxplan.case.schema.wording import plain
from vaxplan.case.uncertainty.blocks import UncertaintyBlock, cells_of
from vaxplan.case.uncertainty.values import Series
from vaxplan.errors import InputError
from vaxplan.sources.population import Population, households_frame
from vaxplan.tables.declaration import READING_KEYS
from vaxplan.tables.formats.writing import write_csv, write_file

MOST_PLAIN_ROWS = 100_000  # a larger household table is saved as arrays

_HEADING = (
    "# Saved by vaxplan with every override applied. It needs only the folder `inputs` beside it.\n"
)
_OF_DRAWS = "# Its sampled scenarios come from sampling.draws; remove that key to sample again.\n"


def save_case(case: Case, folder: str | Path, *, exact: bool = False) -> Path:
    """Write `folder/case.toml` and its tables in `folder/inputs`, and return the case file.

    Fitted households and sampled values are written out, so no library version can change them.
    Neither the file nor that subfolder may exist already. With `exact`, households are saved as
    arrays: a plain table is read back in another order, which changes the last digit of their sums.
    """
    origin, folder = case.require_origin(), Path(folder)
    if origin.request.fixed:
        raise InputError("a case with a held parameter cannot be saved; use changed() to set it")
    for path in (folder / "case.toml", folder / "inputs"):
        if path.exists() or path.is_symlink():
            raise InputError(f"{path} exists already, so it is left alone; name another folder")
    boundaries = case.boundaries

    def table(name: str, content: pd.DataFrame | Columns | bytes) -> str:
        if isinstance(content, bytes):
            write_file(folder / "inputs" / name, content)
        else:
            write_csv(folder / "inputs" / name, pd.DataFrame(content))
        return f"inputs/{name}"

    document = copy.deepcopy(dict(case.settings))
    for key in ("communities", "only", "boundaries", "boundaries_id"):
        document.pop(key, None)
    population = origin.population
    document["name"] = case.name
    notes = [*document.get("notes", ()), *population.notes, *population.warnings]
    if origin.contacts and "matrix" in document["mixing"]:
        notes += [*origin.contacts.notes, *origin.contacts.warnings]
        groups = pd.Index(case.age_groups, name="")
        per_pair = pd.DataFrame(origin.contacts.per_pair, groups, list(groups))
        written = table("contacts-per-pair.csv", per_pair.reset_index())
        document["mixing"] = {"matrix": {"table": written, "per_pair": True}}
    if notes:
        document["notes"] = list(dict.fromkeys(map(plain, notes)))
    if not exact and _fits_plain_table(population):
        households = households_frame(population, case.age_groups)
        document["households"] = table("households.csv", households)
    else:
        document["households"] = table("households.npz", packed(population, case.age_groups))
    if len((communities := _communities_frame(origin)).columns) > 1:
        document["communities"] = table("communities.csv", communities)
    if boundaries:
        features = [
            {"type": "Feature", "id": name, "properties": {}, "geometry": geometry}
            for name, geometry in boundaries.items()
        ]
        collection = {"type": "FeatureCollection", "features": features}
        text = json.dumps(collection, separators=(",", ":"))
        document["boundaries"] = table("boundaries.geojson", text.encode())

    for key, section in {"campaign": origin.campaign, "surveillance": origin.surveillance}.items():
        if section:
            section.saved(document[key], table)

    for block, raw in zip(origin.uncertainty.blocks, document["uncertainty"], strict=True):
        stem = block.key.replace(".", "-")
        if block.table:
            rows = _block_frame(block, origin)
            for name in raw.keys() & {*rows, "probability", *READING_KEYS}:
                del raw[name]
            raw["table"] = table(f"{stem}.csv", rows)
            continue
        if not block.shared:  # its lists may name communities that were left out
            document["only"] = list(population.ids)
        named = [cell for cell in cells_of(raw) if isinstance(cell, dict) and "series" in cell]
        read = [source for source in block.sources if isinstance(source, Series)]
        for index, (cell, series) in enumerate(zip(named, read, strict=True)):
            cell.clear()
            cell["series"] = table(f"{stem}-rt-{index}.csv", _series_frame(series))
            cell["bins"] = series.settings.bins

    document["sampling"].pop("draws", None)
    if len(draws := pd.DataFrame(origin.uncertainty.all_draws() if case.sampled else {})):
        document["sampling"] |= {"scenarios": len(draws), "draws": table("draws.csv", draws)}
    heading = _HEADING + _OF_DRAWS * bool(len(draws))
    write_file(folder / "case.toml", heading + tomli_w.dumps(document))
    return folder / "case.toml"


def _fits_plain_table(population: Population) -> bool:
    """Whether the table is small, and would give every status back in the same order."""
    if sum(np.count_nonzero(each.counts) for each in population.households) > MOST_PLAIN_ROWS:
        return False
    present = np.concatenate([each.types.status[each.counts > 0] for each in population.households])
    return list(dict.fromkeys(present.tolist())) == list(range(len(population.statuses) or 1))


def _communities_frame(origin: Origin) -> pd.DataFrame:
    columns: dict[str, Any] = {"community": origin.population.ids}
    if origin.places.names != origin.population.ids:
        columns["name"] = origin.places.names
    for column in origin.columns:
        columns[column] = [origin.table.numbers.get(k, {}).get(column, np.nan) for k in origin.keys]
    return pd.DataFrame(columns)


def _block_frame(block: UncertaintyBlock, origin: Origin) -> pd.DataFrame:
    """A block's rows for the case's communities, without the columns that are distributions."""
    own = block.rows_of(origin.keys)
    columns: dict[str, Any] = {}
    if not block.shared:
        ids = np.array(origin.population.ids, dtype=object)
        columns["community"] = np.repeat(ids, list(map(len, own)))
    if own[0].labels is not None:
        columns["label"] = [label for rows in own for label in rows.labels or ()]
    # Probabilities as written, where they can be, since rescaling twice may change the last digit.
    written = [r.weight if abs(r.weight.sum() - 1) <= SUM_TOLERANCE else r.probability for r in own]
    equal = all((rows.weight == 1).all() for rows in own)
    if not equal or all(map(block.distributions, range(len(block.columns)))):
        columns["probability"] = np.concatenate(written)
    for index, name in enumerate(block.columns):
        if not block.distributions(index):
            columns[name] = np.concatenate([rows.values[:, index] for rows in own])
    return pd.DataFrame(columns)


def _series_frame(series: Series) -> pd.DataFrame:
    parts = [
        pd.DataFrame({"community": days.community, "date": days.dates, "rt": days.values})
        for days in series.days.values()
    ]
    return pd.concat(parts).dropna(axis="columns", how="all")
