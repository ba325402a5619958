"""What every request must pass: its Host, its Origin, the token and its size."""

import ipaddress
import json
import secrets
from collections.abc import Collection
from urllib.parse import urlsplit

from starlette.datastructures import MutableHeaders
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import PlainTextResponse, RedirectResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from vaxplan import limits
from vaxplan.web.messages import Refusal
from vaxplan.web.store.uploads import too_large

UPLOAD_PATH = "/api/cases"
MAX_JSON_BYTES = 1_000_000
_FORM_BYTES = 100_000  # what multipart adds to the files themselves
_UPLOADS_AT_ONCE = 4
_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
        "connect-src 'self'; form-action 'none'; base-uri 'none'; frame-ancestors 'none'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Cache-Control": "no-store",
}


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def refused(failure: Refusal) -> Response:
    """A refusal as the API's reply."""
    body = {"detail": failure.detail, "problems": [vars(fault) for fault in failure.problems]}
    headers = {401: {"WWW-Authenticate": "Bearer"}, 429: {"Retry-After": "2"}}
    # As ASCII, since a message may quote text that is not valid Unicode.
    text = json.dumps(body)
    return Response(text, failure.status, headers.get(failure.status), "application/json")


class Guard:
    """Checks every request before the app sees it. `names` are the hosts besides loopback."""

    def __init__(self, app: ASGIApp, names: Collection[str], token: str) -> None:
        self._app, self._token = app, token
        self._names = {name.lower() for name in names}
        self._uploading = 0

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)

        async def send_guarded(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(_HEADERS)
            await send(message)

        request, uploading = Request(scope), scope["path"] == UPLOAD_PATH
        app = self._app
        try:
            self._check_site(request)
            app = self._check_token(request) or app
            if uploading and self._uploading >= _UPLOADS_AT_ONCE:
                raise Refusal(429, "vaxplan is busy with other uploads. Try again in a moment.")
            receive = _limited(request, receive, uploading)
        except Refusal as failure:
            app, uploading = refused(failure), False
        self._uploading += uploading
        try:
            return await app(scope, receive, send_guarded)
        finally:
            self._uploading -= uploading

    def _check_site(self, request: Request) -> None:
        """Another site must not reach this one through the user's browser."""
        host, origin = request.headers.get("host", "").lower(), request.headers.get("origin")
        try:
            parts = urlsplit(f"//{host}")
            name = (parts.hostname or "") if parts.netloc == host and "@" not in host else ""
        except ValueError:
            name = ""
        reached_at = (request.scope.get("server") or [""])[0]
        # An address cannot be rebound as a name can, so the one that was dialled is safe.
        if not (is_loopback(name) or name in self._names or _same_address(name, reached_at)):
            advice = "To reach the page by that name, start vaxplan serve with --allow-host NAME."
            raise Refusal(400, f"The Host header names another site. {advice}")
        own = origin is None or origin.lower() in (f"http://{host}", f"https://{host}")
        elsewhere = request.headers.get("sec-fetch-site") in ("cross-site", "same-site")
        opening = request.method == "GET" and request.scope["path"] == "/"
        if not own or (elsewhere and not opening):
            raise Refusal(403, "The request's Origin is another site, so it is refused.")

    def _check_token(self, request: Request) -> Response | None:
        """A token in the address is moved to a cookie, so that it leaves the address bar."""
        token = self._token.encode()
        # Cookies ignore ports, and one machine may run several servers.
        cookie = f"vaxplan-{(request.scope.get('server') or ['', 0])[1]}"
        scheme, _, bearer = request.headers.get("authorization", "").partition(" ")
        linked = request.query_params.get("token", "") if request.scope["path"] == "/" else ""
        if secrets.compare_digest(linked.encode(), token):
            response = RedirectResponse("/", 303)
            response.set_cookie(cookie, self._token, httponly=True, samesite="lax")
            return response
        shown = [bearer if scheme.lower() == "bearer" else "", request.cookies.get(cookie, "")]
        if any(secrets.compare_digest(each.encode(), token) for each in shown):
            return None
        said = "This page needs its access token. Open the whole link that vaxplan serve printed."
        if request.scope["path"] == "/":  # an old bookmark, so a person reads this
            return PlainTextResponse(said, 401, {"WWW-Authenticate": "Bearer"})
        raise Refusal(401, said)


def _same_address(first: str, second: str) -> bool:
    try:
        return ipaddress.ip_address(first) == ipaddress.ip_address(second)
    except ValueError:
        return False


def _limited(request: Request, receive: Receive, uploading: bool) -> Receive:
    """Refuse a stated length at once, and an unstated one as soon as it passes the limit."""
    most = limits.MAX_UPLOAD_BYTES + _FORM_BYTES if uploading else MAX_JSON_BYTES
    failure = too_large() if uploading else Refusal(413, "The request is past the limit of 1 MB.")
    stated, seen = request.headers.get("content-length", "0"), 0
    if stated.isdecimal() and (len(stated) > 20 or int(stated) > most):
        raise failure

    async def counted() -> Message:
        nonlocal seen
        message = await receive()
        seen += len(message.get("body", b""))
        if seen > most:
            raise HTTPException(413, failure.detail)  # FastAPI would turn any other into a 400
        return message

    return counted
