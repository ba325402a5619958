"""`vaxplan serve`."""

import contextlib
import os
import secrets
import socket
from importlib.util import find_spec
from pathlib import Path
from typing import Annotated

import typer

from vaxplan.cli.console import say, write
from vaxplan.errors import InputError

_EXTRA = ("fastapi", "uvicorn", "python_multipart", "platformdirs", "filelock")


def serve(
    port: Annotated[
        int, typer.Option(min=0, max=65535, metavar="N", help="0 takes any free port.")
    ] = 8000,
    host: Annotated[
        str, typer.Option(metavar="ADDRESS", help="Any other than loopback shares the page.")
    ] = "127.0.0.1",
    allow_host: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="Another name that the page is reached by. Repeatable."),
    ] = None,
    workers: Annotated[
        int, typer.Option(min=1, max=64, metavar="N", help="How many jobs run at once.")
    ] = 2,
    studies: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR", help="Where named studies are kept. Default: your data folder."
        ),
    ] = None,
) -> None:
    """Start the web page, for planning without a terminal."""
    if missing := [name for name in _EXTRA if find_spec(name) is None]:
        raise InputError(
            f"the web page needs the extra 'web', since {missing[0]} is not installed. "
            'In your clone of vaxplan, run: pip install ".[web]"'
        )
    from vaxplan.web.app import create_app, listen, server_for
    from vaxplan.web.guards import is_loopback
    from vaxplan.web.store.studies import default_folder

    names = list(allow_host or ())
    shared = not all(map(is_loopback, [host, *names]))
    # On loopback too, since every user of this machine can reach that.
    token = os.environ.get("VAXPLAN_TOKEN") or secrets.token_urlsafe(24)
    if host in ("", "0.0.0.0", "::"):
        names.append(socket.gethostname())
    studies = (studies or default_folder()).expanduser().absolute()
    if studies.exists() and not studies.is_dir():
        raise InputError(f"--studies: {studies} is a file; expected a folder")
    app = create_app(token, host, names, workers, studies)
    with listen(host, port) as listening:
        name = next(iter(names), host)
        place = f"[{name}]" if ":" in name else name
        link = f"http://{place}:{listening.getsockname()[1]}/"
        write(f"vaxplan is at {link}?token={token}")
        if shared:
            say("Anyone with this link can use the page. It is not encrypted.", stderr=True)
        say("Open that in a browser. Ctrl-C stops it, and deletes unnamed work.", stderr=True)
        say(f"Named studies are kept in {studies}", stderr=True)
        with contextlib.suppress(KeyboardInterrupt):
            server_for(app).run([listening])
