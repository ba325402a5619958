"""Households as NumPy arrays, for a saved case whose plain table would have millions of rows."""

import io
import zipfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from vaxplan.errors import InputError
from vaxplan.limits import MAX_HOUSEHOLD_SIZE, MAX_OPTIONS, MAX_TABLE_BYTES
from vaxplan.model.households import Households, HouseholdTypes
from vaxplan.notices import notice
from vaxplan.sources.communities import Directory, check_community_count
from vaxplan.sources.population import Population
from vaxplan.tables.formats.grid import ZIP_FAULTS


def packed(population: Population, age_groups: Sequence[str]) -> bytes:
    """The content of a `.npz` file."""
    lists = {each.types: None for each in population.households}
    number = {types: index for index, types in enumerate(lists)}
    content = io.BytesIO()
    np.savez(
        content,
        age_groups=np.array(age_groups, dtype=str),
        statuses=np.array(population.statuses, dtype=str),
        ids=np.array(population.ids, dtype=str),
        list_of=np.array([number[each.types] for each in population.households]),
        lengths=np.array([len(types.status) for types in lists]),
        members=np.concatenate([types.members for types in lists]).astype(np.uint8),
        status=np.concatenate([types.status for types in lists]).astype(np.uint32),
        counts=np.concatenate([each.counts for each in population.households]),
    )
    return content.getvalue()


def read_packed(path: Path, age_groups: Sequence[str], only: Sequence[str] | None) -> Population:
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_TABLE_BYTES:
                raise InputError(f"it is past the limit of {MAX_TABLE_BYTES / 1e9:g} GB", path.name)
        with np.load(path, allow_pickle=False) as arrays:
            saved = arrays["age_groups"].tolist()
            if saved != list(age_groups):
                said = notice("`age_groups` must be those it was saved with: {saved}", saved=saved)
                raise InputError(said, path.name)
            ids, statuses = (list(map(str, arrays[name])) for name in ("ids", "statuses"))
            households = _households(arrays, len(ids), len(saved), max(len(statuses), 1))
    except (*ZIP_FAULTS, LookupError, MemoryError, TypeError):
        raise InputError("it is damaged, or was not written by vaxplan", path.name) from None
    chosen = Directory(ids).select(only)
    kept = np.flatnonzero(chosen)
    check_community_count(len(kept), path.name)
    return Population(
        ids=tuple(ids[i] for i in kept),
        names=(None,) * len(kept),
        households=[households[i] for i in kept],
        statuses=tuple(statuses),
        left_out=np.zeros(len(kept)),
        disagreement=np.zeros(len(kept)),
        unselected=tuple(ids[i] for i in np.flatnonzero(~chosen)),
    )


def _households(arrays: Any, communities: int, ages: int, statuses: int) -> list[Households]:
    """Raises ValueError or LookupError unless the arrays fit together."""
    members, status = (arrays[n].astype(np.int64, casting="safe") for n in ("members", "status"))
    counts, lengths, list_of = arrays["counts"].astype(float), arrays["lengths"], arrays["list_of"]
    size, ends = members.sum(axis=1), np.cumsum(lengths)[:-1]
    sound = (
        members.shape == (lengths.sum(), ages)
        and status.shape == size.shape
        and counts.shape == (lengths[list_of].sum(),)
        and len(list_of) == communities > 0
        and min(members.min(), status.min(), size.min() - 1, lengths.min() - 1) >= 0
        and size.max() <= MAX_HOUSEHOLD_SIZE
        and status.max() < statuses
        and ((counts >= 0) & (counts < 1e15)).all()
    )
    if not sound:
        raise ValueError
    parts = zip(np.split(members, ends), np.split(status, ends), strict=True)
    lists = [HouseholdTypes(*part, statuses) for part in parts]
    own = np.split(counts, np.cumsum(lengths[list_of])[:-1])
    if max(types.option_count() for types in lists) > MAX_OPTIONS or not all(map(np.any, own)):
        raise ValueError
    return [Households(lists[index], each) for index, each in zip(list_of, own, strict=True)]
