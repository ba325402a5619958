"""Writing files whole or not at all."""

import os
import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby, islice
from pathlib import Path
from typing import TYPE_CHECKING, Any

from vaxplan.errors import InputError
from vaxplan.tables.output.folders import check_not_an_input, check_result_folder, result_folder
from vaxplan.tables.output.scratch import claim_scratch, sync_folder, writing_to

if TYPE_CHECKING:
    import pandas as pd

__all__ = [
    "check_not_an_input",
    "check_result_folder",
    "csv_text",
    "result_folder",
    "write_csv",
    "write_file",
]

_Spelt = tuple[Any, list[str]]  # for each row a code, and for each code its text
_ROWS_AT_ONCE = 100_000
_FEW_VALUES, _MOST_JOINED = 16, 14  # so that a row's codes fit in one integer
_FORMULA = re.compile(r"\s*'*[-=+@]")
_NEEDS_QUOTES = re.compile(r'[",;\t|\r\n]')


def write_file(path: Path, content: bytes | str) -> None:
    """Write a file whole or not at all. Text is UTF-8."""
    _write_blocks(Path(path), [content])


def write_csv(path: Path, rows: "pd.DataFrame | Iterator[pd.DataFrame]") -> None:
    """Write numbers at full precision, and text so that no spreadsheet runs it as a formula.

    A long table may come in parts that have the same columns.
    """
    _write_blocks(Path(path), _csv_blocks(rows if isinstance(rows, Iterator) else [rows]))


def csv_text(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """A small table, as `write_csv` would write it."""
    return "".join(",".join(map(_cell, row)) + "\n" for row in (header, *rows))


def _csv_blocks(frames: "Iterable[pd.DataFrame]") -> Iterator[str]:
    import numpy as np

    for n, frame in enumerate(frames):
        if not n:
            yield ",".join(_cell(str(name)) for name in frame.columns) + "\n"
        for start in range(0, len(frame), _ROWS_AT_ONCE):
            block = frame.iloc[start : start + _ROWS_AT_ONCE]
            parts = _side_by_side([_spelt(column) for _, column in block.items()])
            columns = [np.array(texts, object)[codes].tolist() for codes, texts in parts]
            yield "\n".join(map(",".join, zip(*columns, strict=True))) + "\n"


def _spelt(column: "pd.Series[Any]") -> _Spelt:
    """Results repeat their values a great deal, so each is spelt once."""
    codes, distinct = column.factorize()
    if column.dtype.kind == "M" and (column.dropna().dt.normalize() == column.dropna()).all():
        texts = [str(moment.date()) for moment in distinct]
    else:
        texts = list(map(repr if column.dtype.kind in "fiu" else _cell, distinct.tolist()))
    return codes + 1, ["", *texts]  # a missing value had the code -1


def _side_by_side(columns: list[_Spelt]) -> Iterator[_Spelt]:
    """Neighbours with few values are spelt as one: a nation's policy has millions of rows."""
    import numpy as np
    import pandas as pd

    for few, run in groupby(columns, lambda column: len(column[1]) <= _FEW_VALUES):
        if not few:
            yield from run
            continue
        while some := list(islice(run, _MOST_JOINED)):
            sizes = [len(texts) for _, texts in some]
            keys = np.ravel_multi_index([codes for codes, _ in some], sizes)
            codes, distinct = pd.factorize(keys)
            each = zip(some, np.unravel_index(distinct, sizes), strict=True)
            parts = [np.array(texts, object)[at].tolist() for (_, texts), at in each]
            yield codes, list(map(",".join, zip(*parts, strict=True)))


def _cell(value: object) -> str:
    if not isinstance(value, str):
        if isinstance(value, int | float):
            return str(value)
        value = str(value)
    if _FORMULA.match(value):
        value = "'" + value.lstrip()
    return '"' + value.replace('"', '""') + '"' if _NEEDS_QUOTES.search(value) else value


def _write_blocks(path: Path, blocks: Iterable[bytes | str]) -> None:
    with writing_to(path):
        target = path.resolve()
        if target.is_dir():
            raise InputError(f"{path} is a folder; expected the name of a file to write")
        if target.exists() and not target.is_file():
            raise InputError(f"{path} is not an ordinary file, so it is left alone")
        target.parent.mkdir(parents=True, exist_ok=True)
        with claim_scratch(target) as scratch:
            with (scratch / "file").open("wb") as file:
                for block in blocks:
                    file.write(block.encode(errors="replace") if isinstance(block, str) else block)
                file.flush()
                os.fsync(file.fileno())
            if target.exists():
                (scratch / "file").chmod(target.stat().st_mode)
            (scratch / "file").replace(target)
        sync_folder(target.parent)
