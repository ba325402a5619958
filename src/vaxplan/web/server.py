"""Listening on a port."""

import errno
import socket

import uvicorn
from fastapi import FastAPI

from vaxplan.errors import InputError


def listen(host: str, port: int) -> socket.socket:
    """Bind before anything else starts, so that a port in use is a message and no more."""
    try:
        return socket.create_server(
            (host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET
        )
    except (OSError, TypeError, UnicodeError) as error:
        if getattr(error, "errno", None) == errno.EADDRINUSE:
            raise InputError(
                f"port {port} is in use, perhaps by another vaxplan serve. "
                "Choose another with --port N, or any free one with --port 0"
            ) from None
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
    return _Server(config, app)


class _Server(uvicorn.Server):
    def __init__(self, config: uvicorn.Config, app: FastAPI) -> None:
        super().__init__(config)
        self._app = app

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        """Uvicorn waits for open requests, and some of those wait for jobs."""
        self._app.state.services.jobs.close()
        await super().shutdown(sockets)
