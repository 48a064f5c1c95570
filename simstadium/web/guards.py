"""Who may talk to the server, how much they may send, and what the browser may do with a reply."""

import secrets
from collections.abc import AsyncIterator

from starlette.datastructures import Headers, MutableHeaders, QueryParams
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import PlainTextResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

HOST = "127.0.0.1"
MEGABYTE = 2**20

_PAGE_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "
    "frame-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; "
    "require-trusted-types-for 'script'"
)
# A report is one file, with its style and figures inside it. It has no script.
REPORT_POLICY = (
    "default-src 'none'; style-src 'unsafe-inline'; img-src data:; base-uri 'none'; "
    "form-action 'none'; frame-ancestors 'self'"
)
_HEADERS = {
    "Content-Security-Policy": _PAGE_POLICY,
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cross-Origin-Opener-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Cache-Control": "no-store",
}


class Guard:
    """Refuse every request that lacks the token, or comes by another name or from another site.

    The page has the token in its query, and all else has it as the first part of its path. It is
    not a cookie, since a browser sends those to every port of a host.
    """

    def __init__(self, app: ASGIApp, token: str, port: int) -> None:
        self._app, self._token = app, token.encode()
        ends = [f":{port}", *[""] * (port == 80)]
        self._hosts = {name + end for name in (HOST, "localhost") for end in ends}

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_guarded(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                for name, value in _HEADERS.items():
                    headers.setdefault(name, value)
            await send(message)

        refusal = self._refusal(scope)
        app = PlainTextResponse(refusal, 403) if refusal else self._app
        await app(scope, receive, send_guarded)

    def _refusal(self, scope: Scope) -> str | None:
        headers = Headers(scope=scope)
        host = headers.get("host", "").lower()
        if host not in self._hosts:
            return f"This server answers only to {HOST}. Open the address that it printed."
        if any(origin != f"http://{host}" for origin in headers.getlist("origin")):
            return "This server answers only its own page."
        given = scope["path"].lstrip("/").partition("/")[0]
        given = given or QueryParams(scope["query_string"]).get("token", "")
        if not secrets.compare_digest(given.encode(errors="replace"), self._token):
            return (
                "This address lacks the right token, which is new at each start. Open the whole "
                "address that simstadium serve printed."
            )
        return None


async def limited(request: Request, most: int, refusal: str) -> AsyncIterator[bytes]:
    """The request's body in pieces, up to so many bytes, whatever length it declares."""
    if int(request.headers.get("content-length", 0)) > most:
        raise HTTPException(413, refusal)
    async for piece in request.stream():
        if (most := most - len(piece)) < 0:
            raise HTTPException(413, refusal)
        yield piece


async def body_of(request: Request, megabytes: int = 2) -> bytes:
    refusal = f"This is past the limit of {megabytes} MB. Send less."
    return b"".join([piece async for piece in limited(request, megabytes * MEGABYTE, refusal)])
