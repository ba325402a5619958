"""The page itself, and the routes that only its script uses."""

from pathlib import Path

import tomli_w
from fastapi import APIRouter, HTTPException
from fastapi.responses import FileResponse, HTMLResponse, JSONResponse, Response
from markupsafe import Markup

from vaxplan import limits, report
from vaxplan.case.schema.wording import label_of
from vaxplan.case.starting.new import workbook_to_upload
from vaxplan.web.editing.draft import TableFolder
from vaxplan.web.editing.version import StudyCase
from vaxplan.web.forms.plan_form import NEW_STUDY
from vaxplan.web.forms.rollout_form import rollout_form
from vaxplan.web.pages import forms_html, render
from vaxplan.web.routes import api, studies
from vaxplan.web.store.uploads import examples

_STATIC = Path(__file__).parents[1] / "static"
_SWEPT = "campaign.stock", "campaign.first_week", "campaign.second_dose_weeks"
_NEWS_SECONDS = 10
_MOST_DIFFERENCES = 300

router = APIRouter(include_in_schema=False)


@router.get("/")
def index() -> HTMLResponse:
    blank = StudyCase(tomli_w.dumps(NEW_STUDY), TableFolder(_STATIC), None, ())
    html = render(
        "index.html",
        examples=examples(),
        forms={name: Markup(html) for name, html in forms_html(blank).items()},
        rollout=rollout_form(),
        swept={key: label_of(key) for key in _SWEPT},
        upload_limit=limits.MAX_UPLOAD_BYTES,
    )
    return HTMLResponse(html)


@router.get("/tables.xlsx")
def starter_workbook() -> Response:
    return Response(workbook_to_upload(), media_type=api.MEDIA[".xlsx"])


@router.get("/report.css")
def report_style() -> FileResponse:
    file = Path(report.__file__).parent / "templates" / "base.css"
    return FileResponse(file, media_type=api.MEDIA[".css"])


@router.api_route("/static/{name}", methods=["GET", "HEAD"])
def static(name: str) -> FileResponse:
    """With a type of our own, since the Windows registry may call a script plain text."""
    if not (file := next((each for each in _STATIC.iterdir() if each.name == name), None)):
        raise HTTPException(404)
    return FileResponse(file, media_type=api.MEDIA[file.suffix])


@router.get("/page/jobs/{name}")
async def news(served: api.Served, name: str, after: int = -1) -> JSONResponse:
    """A job's next change, with the parts of the page that are new since version `after`."""
    job = served.jobs.get(name)
    await api.until(lambda: job.version > after, _NEWS_SECONDS)
    job = served.jobs.snapshot(job)
    body, code = api.status(job)
    panels = [(place, html) for version, place, html in job.panels if version > after]
    return JSONResponse(body | {"result": None, "version": job.version, "panels": panels}, code)


@router.get("/page/studies/{study}/differences")
async def kept_differences(served: api.Served, study: str, job: str) -> JSONResponse:
    found = await studies.compare_with_kept(served, study, job)
    return JSONResponse({"html": render("differences.html", found=found, most=_MOST_DIFFERENCES)})
