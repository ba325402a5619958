"""The commands, gathered. Their modules import heavy libraries only when a command runs."""

from collections.abc import Callable
from functools import wraps
from inspect import Parameter, signature
from typing import Annotated, Any

import typer

from vaxplan.cli.analyses import compare, evaluate, explain, sweep
from vaxplan.cli.cases import check, covid_cc, households, new
from vaxplan.cli.console import handled, write
from vaxplan.cli.options import Debug
from vaxplan.cli.plan import export, plan
from vaxplan.cli.rollout import fit, run, study
from vaxplan.cli.serve import serve
from vaxplan.cli.weekly import campaign, estimate, hindcast
from vaxplan.version import __version__

app = typer.Typer(
    help="How many vaccine doses each community needs, and for whom.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)


def _show_version(wanted: bool) -> None:
    if wanted:
        with handled(debug=False):
            write(f"vaxplan {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show it.")
    ] = False,
    debug: Debug = False,
) -> None:
    """Options that may come before the command."""


def _guarded(command: Callable[..., None]) -> Callable[..., None]:
    """The command with the option `--debug`, and with its errors turned into messages."""

    @wraps(command)
    def guarded(debug: bool, **options: Any) -> None:
        with handled(debug):
            command(**options)

    own = signature(command)  # from which Typer reads the options
    debug = Parameter("debug", Parameter.KEYWORD_ONLY, default=False, annotation=Debug)
    vars(guarded)["__signature__"] = own.replace(parameters=[*own.parameters.values(), debug])
    return guarded


def _add(group: typer.Typer, *commands: Callable[..., None]) -> typer.Typer:
    for command in commands:
        group.command()(_guarded(command))
    return group


def _add_group(name: str, about: str, *commands: Callable[..., None]) -> None:
    app.add_typer(_add(typer.Typer(help=about, no_args_is_help=True), *commands), name=name)


_add(app, plan, campaign, estimate, hindcast, check, evaluate, compare, explain, sweep)
_add(app, households, export, new, serve)
_add_group("import", "Turn another tool's files into a case.", covid_cc)
_add_group("rollout", "Who goes first while doses arrive and the epidemic runs.", run, study, fit)
