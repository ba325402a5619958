"""The application: the page, the API under it, the guard before both, and its port."""

import errno
import re
import socket
from collections.abc import AsyncIterator, Collection
from contextlib import asynccontextmanager, closing
from pathlib import Path
from typing import cast

import uvicorn
from fastapi import FastAPI, Request
from fastapi.exceptions import RequestValidationError
from fastapi.responses import Response
from starlette.exceptions import HTTPException

from vaxplan.errors import InputError, VaxplanError
from vaxplan.version import __version__
from vaxplan.web.guards import Guard, refused
from vaxplan.web.messages import Fault, Refusal, refusal
from vaxplan.web.routes import api, page
from vaxplan.web.routes import studies as study_routes
from vaxplan.web.store.snapshots import Snapshots
from vaxplan.web.store.studies import Studies, default_folder, server_scratch
from vaxplan.web.store.uploads import Uploads
from vaxplan.web.work.jobs import Jobs


def create_app(
    token: str,
    host: str = "127.0.0.1",
    names: Collection[str] = (),
    workers: int = 2,
    studies: Path | None = None,
) -> FastAPI:
    """The app for a server that listens on `host`, and may also be reached by `names`.

    Named studies are kept in `studies`, or else in the user's data folder. Nothing is written
    there until one is named. Raises InputError if the token is weak.
    """
    if not re.fullmatch(r"[A-Za-z0-9_-]{16,200}", token):
        raise InputError("the access token must be 16 to 200 letters, digits, - or _")

    @asynccontextmanager
    async def lifespan(app: FastAPI) -> AsyncIterator[None]:
        with server_scratch() as scratch, closing(Jobs(scratch / "jobs", workers)) as jobs:
            uploads = Uploads(scratch / "uploads", jobs.cases_in_use)
            kept = Studies(studies or default_folder(), scratch / "studies")
            app.state.services = api.Services(uploads, jobs, kept, Snapshots(uploads))
            yield

    # FastAPI's own documentation pages load their scripts from the network.
    app = FastAPI(
        title="vaxplan", version=__version__, lifespan=lifespan, docs_url=None, redoc_url=None
    )
    for routes in (api, study_routes, page):
        app.include_router(routes.router)
    for kind in (VaxplanError, HTTPException, RequestValidationError):
        app.add_exception_handler(kind, _explain)
    app.add_middleware(Guard, names=[host, *names], token=token)
    return app


async def _explain(request: Request, error: Exception) -> Response:
    if isinstance(error, HTTPException):
        return refused(Refusal(error.status_code, error.detail))
    if isinstance(error, RequestValidationError):
        lines = [f"{'.'.join(map(str, e['loc']))}: {e['msg']}" for e in error.errors()]
        return refused(Refusal(422, "\n".join(lines), tuple(map(Fault, lines))))
    return refused(refusal(error))


def listen(host: str, port: int) -> socket.socket:
    """Bind before anything else starts, so that a port in use is a message and no more."""
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        return socket.create_server((host, port), family=family)
    except (OSError, TypeError, UnicodeError) as error:
        if getattr(error, "errno", None) == errno.EADDRINUSE:
            said = f"port {port} is in use, perhaps by another vaxplan serve. Choose another with"
            raise InputError(f"{said} --port N, or any free one with --port 0") from None
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"cannot listen on {host}, port {port}: {reason}") from None


def server_for(app: FastAPI) -> uvicorn.Server:
    # An access log would print the token.
    config = uvicorn.Config(
        app,
        log_level="warning",
        access_log=False,
        proxy_headers=False,
        server_header=False,
        ws="none",
        timeout_graceful_shutdown=3,
    )
    return _Server(config)


class _Server(uvicorn.Server):
    """A server that stops its jobs when it shuts down."""

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        """Uvicorn waits for open requests, and some of those wait for jobs."""
        cast("FastAPI", self.config.app).state.services.jobs.close()
        await super().shutdown(sockets)
