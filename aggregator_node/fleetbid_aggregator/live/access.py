"""Who may use the HTTP server, how often, and with how large a body. Every request passes here first."""

import asyncio
import hmac
import time
from urllib.parse import parse_qs, urlsplit

from starlette.requests import ClientDisconnect, Request
from starlette.responses import HTMLResponse, JSONResponse, RedirectResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

LARGEST_BODY_BYTES = 16 * 1024
SIGN_IN = "/sign-in"
SIGN_OUT = "/sign-out"

_BODY_TIMEOUT_S = 10.0
_BURST_S = 5.0
"""A client may send this many seconds' worth of requests at once."""
_COOKIE_AGE_S = 30 * 86_400
_PAGE_HEADERS = {
    "WWW-Authenticate": "Bearer",
    "Content-Security-Policy": "default-src 'none'; style-src 'unsafe-inline'; form-action 'self'",
    "Cache-Control": "no-store",
}
_SIGN_IN_PAGE = """<!doctype html>
<html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
<title>Sign in to fleetbid</title>
<style>
  :root { color-scheme: light dark; font: 1rem/1.5 system-ui, sans-serif }
  form { display: grid; gap: .75rem; max-width: 22rem; margin: 15vh auto; padding: 0 1rem }
  input, button { font: inherit; padding: .6rem }
</style>
<form method="post" action="/sign-in">
  <h1>fleetbid</h1>
  <label for="token">{hint}</label>
  <input id="token" name="token" type="password" autocomplete="current-password" required autofocus>
  <button>Sign in</button>
</form>
</html>"""


def refusal(status: int, field: str, message: str, headers: dict[str, str] | None = None) -> Response:
    """The reply to a request that is not carried out."""
    message = message if message.endswith((".", "?")) else f"{message}."
    return JSONResponse({"error": f"{field}: {message}" if field else message, "field": field or None}, status, headers)


class Access:
    """ASGI middleware. A program shows the token, and a browser a cookie that it got for the token."""

    def __init__(self, app: ASGIApp, token: str, max_requests_per_s: float) -> None:
        self._app = app
        self._token = token.encode()
        self._rate = max_requests_per_s
        self._allowance = _BURST_S * max_requests_per_s
        self._counted_at = time.monotonic()
        self._cookie = hmac.new(self._token, b"cookie", "sha256").hexdigest()
        # A browser shows a host's cookies to all its ports, and each port may be another aggregator.
        self._cookie_name = f"fleetbid-{hmac.new(self._token, b'name', 'sha256').hexdigest()[:8]}"

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http" or scope["path"] == "/healthz":
            await self._app(scope, receive, send)
            return
        request = Request(scope, receive)
        outcome = await self._admit(request)
        if isinstance(outcome, Response):
            await outcome(scope, receive, send)
            return
        unread: list[Message] = [{"type": "http.request", "body": outcome}]

        async def receive_again() -> Message:
            return unread.pop() if unread else await receive()

        # `curl -d` calls its JSON a form.
        headers = [pair for pair in scope["headers"] if pair[0] != b"content-type"]
        scope["headers"] = [*headers, (b"content-type", b"application/json")]
        await self._app(scope, receive_again, send)

    async def _admit(self, request: Request) -> bytes | Response:
        """The body of a request that may go on, or else the reply."""
        path = request.scope["path"]
        if path == SIGN_IN and request.method == "POST":
            body = await _body(request)
            if isinstance(body, Response):
                return body
            return self._sign_in(request, parse_qs(body.decode(errors="replace")).get("token", [""])[0])
        if path == "/" and "token" in request.query_params:
            return self._sign_in(request, request.query_params["token"])
        if not self._is_known(request):
            if path in ("/", SIGN_IN):
                return _sign_in_page("Paste the token from this aggregator's token file.")
            message = "give the header 'Authorization: Bearer TOKEN', with the content of the token file"
            return refusal(401, "Authorization", message, {"WWW-Authenticate": "Bearer"})
        if path == SIGN_OUT and request.method == "POST":
            response = RedirectResponse("/", 303)
            response.delete_cookie(self._cookie_name)
            return response
        if not self._is_within_rate():
            return refusal(429, "", f"The limit is {self._rate:g} requests a second", {"Retry-After": "1"})
        return await _body(request)

    def _is_token(self, text: str) -> bool:
        return bool(self._token) and hmac.compare_digest(text.strip().encode(errors="replace"), self._token)

    def _is_known(self, request: Request) -> bool:
        scheme, _, token = request.headers.get("authorization", "").partition(" ")
        if scheme:
            return scheme.lower() == "bearer" and self._is_token(token)
        if not hmac.compare_digest(request.cookies.get(self._cookie_name, "").encode(), self._cookie.encode()):
            return False
        return request.method in ("GET", "HEAD") or _is_from_our_page(request)

    def _sign_in(self, request: Request, token: str) -> Response:
        if not self._is_token(token):
            return _sign_in_page("That is not the token. Paste the one from this aggregator's token file.")
        response = RedirectResponse("/", 303)
        is_tls = request.scope["scheme"] == "https"
        response.set_cookie(self._cookie_name, self._cookie, _COOKIE_AGE_S, secure=is_tls, httponly=True)
        return response

    def _is_within_rate(self) -> bool:
        now = time.monotonic()
        self._allowance = min(self._allowance + (now - self._counted_at) * self._rate, _BURST_S * self._rate)
        self._counted_at = now
        if self._allowance < 1:
            return False
        self._allowance -= 1
        return True


def _is_from_our_page(request: Request) -> bool:
    """Another site's page can make a browser send our cookie, but cannot change what it says of the origin."""
    if "sec-fetch-site" in request.headers:
        return request.headers["sec-fetch-site"] == "same-origin"
    try:
        return urlsplit(request.headers.get("origin", "")).netloc == request.headers.get("host")
    except ValueError:
        return False


def _sign_in_page(hint: str) -> Response:
    return HTMLResponse(_SIGN_IN_PAGE.replace("{hint}", hint), 401, _PAGE_HEADERS)


async def _body(request: Request) -> bytes | Response:
    body = b""
    try:
        async with asyncio.timeout(_BODY_TIMEOUT_S):
            async for part in request.stream():
                body += part
                if len(body) > LARGEST_BODY_BYTES:
                    return refusal(413, "body", f"has over {LARGEST_BODY_BYTES:,} bytes, which is the limit")
    except (TimeoutError, ClientDisconnect):
        return refusal(408, "body", f"did not arrive within {_BODY_TIMEOUT_S:g} s")
    return body
