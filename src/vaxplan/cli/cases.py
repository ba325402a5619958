"""The commands that start and check a case: `new`, `import`, `check` and `households`."""

import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from vaxplan.cli import options
from vaxplan.cli.common import load_case, present
from vaxplan.cli.console import print_json, say, warn
from vaxplan.errors import InputError

if TYPE_CHECKING:
    from vaxplan.case.case import Case


def new(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The folder to write it in.")],
    example: Annotated[
        str | None,
        typer.Option("--from", metavar="EXAMPLE", help="Copy a bundled example, such as austin."),
    ] = None,
    disease: Annotated[
        str | None,
        typer.Option(
            metavar="NAME", help="Start from published values: covid-19, influenza or measles."
        ),
    ] = None,
    age_groups: Annotated[
        str | None,
        typer.Option(metavar="A,B,C", help="With --disease: age groups, such as 0-4,5-14,15+."),
    ] = None,
    campaign: Annotated[
        bool, typer.Option("--campaign", help="Write a case for vaxplan campaign.")
    ] = False,
    excel: Annotated[bool, typer.Option("--excel", help="Put the tables in a workbook.")] = False,
    as_json: options.AsJson = False,
) -> None:
    """Write a commented case to edit."""
    from vaxplan.case.starting.new import new_case
    from vaxplan.tables.settings import read_toml

    groups = None if age_groups is None else [each.strip() for each in age_groups.split(",")]
    files = new_case(
        folder, example, excel=excel, disease=disease, age_groups=groups, campaign=campaign
    )
    case = folder / "case.toml"
    if as_json:
        print_json({"case": str(case), "files": list(map(str, files))})
        return
    keys = read_toml(case)
    command = "rollout run" if "rollout" in keys else "check"
    command = "rollout study" if "study" in keys else command
    command = "campaign" if campaign or example == "campaign" else command
    say(f"Wrote {', '.join(file.name for file in files)} in {folder}.")
    if disease is not None:
        say("case.toml has the source above each disease figure. The tables are made up.")
    say(f"Put in your own figures, then run: vaxplan {command} {shlex.quote(str(case))}")


def covid_cc(
    households: Annotated[Path, typer.Argument(help="Such as HeteroHousehold.txt.")],
    settings: Annotated[Path, typer.Argument(help="Such as HeteroLP.txt.")],
    scenarios: Annotated[Path, typer.Argument(help="Such as HeteroScenario.txt.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder to write the case in.")],
    as_json: options.AsJson = False,
) -> None:
    """Import the three text files of Gujjula et al. 2022, homogeneous or heterogeneous."""
    from vaxplan.case.covid_cc import import_covid_cc

    case, warnings = import_covid_cc(households, settings, scenarios, out)
    if as_json:
        print_json({"case": str(case), "warnings": warnings})
    else:
        say(f"Wrote {case} and its tables. Next: vaxplan plan {shlex.quote(str(case))}")
    warn(warnings)


def check(
    case: options.CaseName,
    overrides: options.Overrides = None,
    everything: Annotated[bool, typer.Option("--all", help="List every community.")] = False,
    accept: Annotated[
        bool, typer.Option("--accept", help="Write each table's likeliest reading into the case.")
    ] = False,
    as_json: options.AsJson = False,
) -> None:
    """Read and validate a case, and show what was understood."""
    from vaxplan.allocate.lives import check_outcome
    from vaxplan.allocate.supply.limits import check_limits
    from vaxplan.case.summary import summarise
    from vaxplan.estimation import estimated
    from vaxplan.report.case import case_document

    if accept:
        _accept(case, overrides)
    loaded = load_case(case, overrides)
    check_outcome(loaded)
    check_limits(loaded)
    loaded = estimated(loaded)
    summary = summarise(loaded)
    if loaded.require_origin().campaign:
        summary["warnings"] = [*dict.fromkeys(summary["warnings"] + _of_campaign(loaded))]
    present(case_document(loaded, summary, everything), as_json)


def _accept(case: str, overrides: list[str] | None) -> None:
    from vaxplan.tables.questions import Proposal
    from vaxplan.tables.rewriting import accept
    from vaxplan.tables.settings import locate_case

    try:
        load_case(case, overrides)
    except InputError as error:
        asked = [each for each in error.problems if isinstance(each, Proposal) and each.declaration]
        if asked:
            accept(file := locate_case(case), asked)
        for each in asked:
            said = f"Wrote the reading of {each.file} into {file.name}. {each.total}"
            say(said.strip(), stderr=True)


def _of_campaign(case: "Case") -> list[str]:
    """What a campaign would warn of before it runs, or would stop it."""
    from vaxplan.campaigns.results.remarks import doubts_of_inputs
    from vaxplan.campaigns.setting import CampaignSetting

    try:
        setting = CampaignSetting.of(case, None)
    except InputError as error:  # the case may still be planned
        return [f"A campaign would stop: {problem.located}" for problem in error.problems]
    return [*doubts_of_inputs(setting), *setting.warnings]


def households(
    case: options.CaseName,
    out: Annotated[Path, typer.Option(metavar="FILE.csv", help="Where to write the table.")],
    overrides: options.Overrides = None,
    as_json: options.AsJson = False,
) -> None:
    """Write the household table that a case builds."""
    from vaxplan.sources.population import households_frame
    from vaxplan.tables.formats.writing import check_not_an_input, write_csv

    if out.suffix.lower() != ".csv":
        raise InputError(f"--out: expected a file name that ends in .csv, not {out}")
    loaded = load_case(case, overrides)
    population = loaded.require_origin().population
    check_not_an_input(out, loaded.files)
    frame = households_frame(population, loaded.age_groups)
    write_csv(out, frame)
    if as_json:
        print_json({"file": str(out), "rows": len(frame), "warnings": list(population.warnings)})
    else:
        say(f"Wrote {out}: {len(frame):,} rows, for {loaded.population:,.0f} people.")
        for note in population.notes:
            say(f"- {note}")
    warn(population.warnings)
