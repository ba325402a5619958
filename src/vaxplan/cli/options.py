"""The arguments and options that several commands share."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer


class SolverName(StrEnum):
    """The values of `--solver`."""

    FAST = "fast"
    PLAIN = "plain"


CaseName = Annotated[
    str, typer.Argument(metavar="CASE", help="A TOML file, or the name of a bundled example.")
]
Overrides = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Override a key of the case. Repeatable."),
]
Out = Annotated[
    Path | None, typer.Option(metavar="DIR", help="Write the report and tables to this folder.")
]
AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON object and nothing else.")]
Debug = Annotated[bool, typer.Option("--debug", help="Show the traceback of an error.")]
Solver = Annotated[
    SolverName, typer.Option(help="plain is the papers' model: slow, for cross-checks.")
]
Gap = Annotated[
    float | None,
    typer.Option(
        metavar="G", help="Stop once proven this close to the best. Default: solver.gap, or 1e-6."
    ),
]
TimeLimit = Annotated[
    float | None, typer.Option(metavar="S", help="After this many seconds, take the best so far.")
]
WorkerCount = Annotated[
    int | None,
    typer.Option(
        "--workers", min=1, metavar="N", help="Processes for a large case. Default: all cores."
    ),
]
Scheduler = Annotated[
    str | None, typer.Option(metavar="URL", help="Run on a Dask cluster, such as tcp://HOST:8786.")
]
