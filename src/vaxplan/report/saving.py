"""`vaxplan.save`: any result as a folder."""

import warnings
from concurrent.futures import Executor
from pathlib import Path

from vaxplan.allocate.planner import Planner, workers_for
from vaxplan.allocate.results.plan import Plan
from vaxplan.analyse.estimate import Estimate
from vaxplan.analyse.hindcast import Hindcast
from vaxplan.campaigns.results.campaign import Campaign
from vaxplan.errors import InputError
from vaxplan.progress import Progress, silent
from vaxplan.report.campaign.document import campaign_document
from vaxplan.report.document import Picture
from vaxplan.report.estimate.document import estimate_document
from vaxplan.report.estimate.hindcast import hindcast_document
from vaxplan.report.folder import write_folder
from vaxplan.report.plan.document import plan_document
from vaxplan.report.plan.evidence import gather
from vaxplan.report.rollout.document import Result, rollout_document
from vaxplan.rollout import Fit
from vaxplan.tables.formats.writing import check_result_folder


def save(
    result: Plan | Campaign | Estimate | Hindcast | Result,
    folder: str | Path,
    *,
    thorough: bool = False,
    charts: Picture | None = None,
    workers: int | Executor = 1,
    progress: Progress = silent,
    population: float | None = None,
) -> Path:
    """Write a result's report and tables to a folder, whole or not at all, as `--out` does.

    An analysis or chart of a plan that cannot be made is left out, with a `UserWarning` once the
    rest is written.

    Args:
        result: A `Plan`, `Campaign`, `Estimate` or `Hindcast`, or a `Rollout`, `Study` or `Fit`
            from `vaxplan.rollout`.
        folder: A new folder, or an earlier result to replace.
        thorough: For a plan: also rank the assumptions and simulate outbreaks.
        charts: For a plan or campaign: `"svg"` or `"png"` also saves each chart as a file.
        workers: The number of processes for a plan's analyses, or an executor to run them on.
        progress: Called with a stage's name, the steps done and the steps in all.
        population: For a fit: also save a rollout case of so many people, `case.toml`.

    Returns:
        The path of `report.html`.

    Raises:
        InputError: If an option does not suit the result, or the folder holds other files or
            cannot be written.
    """
    kind, folder = type(result).__name__, Path(folder)
    if not isinstance(result, Plan | Campaign | Estimate | Hindcast | Result):
        expected = "a Plan, Campaign, Estimate, Hindcast, Rollout, Study or Fit"
        raise InputError(f"expected {expected}, not a {kind}")
    if population is not None and not isinstance(result, Fit):
        raise InputError(f"population is for saving a Fit, not a {kind}")
    if thorough and not isinstance(result, Plan):
        raise InputError(f"thorough is for saving a Plan, not a {kind}")
    if charts not in (None, "svg", "png"):
        raise InputError(f"charts is {charts!r}; expected svg or png")
    if charts and not isinstance(result, Plan | Campaign):
        raise InputError(f"charts are for saving a Plan or a Campaign, not a {kind}")
    if isinstance(result, Plan):
        check_result_folder(folder, result.case.files_lost_by_saving(folder))
        with workers_for(result.case, workers, None, progress) as opened:
            evidence = gather(result, Planner(opened, gap=result.requested_gap), thorough=thorough)
        document = plan_document(evidence)
    elif isinstance(result, Campaign):
        document = campaign_document(result)
    elif isinstance(result, Estimate):
        document = estimate_document(result)
    elif isinstance(result, Hindcast):
        document = hindcast_document(result)
    else:
        document = rollout_document(result, population)
    for warning in write_folder(document, folder, charts).warnings:
        if warning not in result.warnings:
            warnings.warn(warning, stacklevel=2)
    return folder / "report.html"
