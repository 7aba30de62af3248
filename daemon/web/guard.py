"""Decides, before any route, whether a request may be served."""

import asyncio
import hmac
import time
from collections import OrderedDict
from collections.abc import Callable
from urllib.parse import urlsplit

from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from adapters.loopback import is_loopback
from config.site.access import Token
from config.site.site import Site

LIMIT_BYTES, BODY_SECONDS = 16_000, 10.0
# For each address: how many a second, and how many at once. Refusals count apart, so they lock nobody out.
RATES = {"read": (200.0, 1000.0), "change": (2.0, 60.0), "refusal": (0.1, 10.0)}
MOST_ADDRESSES = 10_000
# A client that is over its rate waits for the refusal, which slows it down.
PAUSE_SECONDS = 0.5
GUARDED = ("/api/v1/", "/metrics")
HEADERS = {
    "Content-Security-Policy": "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data:; "
    "frame-ancestors 'none'; base-uri 'none'; form-action 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-cache",
}


class RefusedError(Exception):
    def __init__(self, status: int, cause: str) -> None:
        super().__init__(cause)
        self.status = status


class Buckets:
    def __init__(self) -> None:
        self._levels: OrderedDict[tuple[str, str], tuple[float, float]] = OrderedDict()

    def take(self, address: str, kind: str) -> bool:
        (rate, most), now = RATES[kind], time.monotonic()
        level, then = self._levels.pop((address, kind), (most, now))
        level = min(level + rate * (now - then), most)
        self._levels[address, kind] = level - (level >= 1), now
        if len(self._levels) > MOST_ADDRESSES:
            self._levels.popitem(last=False)
        return level >= 1


class Guard:
    """Tokens travel only in a header, which no other page can make a browser send."""

    def __init__(self, app: ASGIApp, site: Callable[[], Site], on_refusal: Callable[[str, str], None]) -> None:
        self._app, self._site, self._on_refusal, self._buckets = app, site, on_refusal, Buckets()

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(HEADERS)
            await send(message)

        address, changing = (scope.get("client") or ("",))[0], scope["method"] not in ("GET", "HEAD")
        try:
            self._limit(address, "read")
            scope["token"] = self._admit(scope, changing)
            if changing:
                self._limit(address, "change")
                receive = await _bounded(receive)
        except RefusedError as refusal:
            if refusal.status == 429:
                await asyncio.sleep(PAUSE_SECONDS)
            elif changing and self._buckets.take(address, "refusal"):
                self._on_refusal(address, f"{scope['method']} {scope['path']!r:.100}: {refusal}")
            extra = {401: {"WWW-Authenticate": "Bearer"}, 429: {"Retry-After": "1"}, 413: {"Connection": "close"}}
            response = JSONResponse({"detail": str(refusal)}, refusal.status, extra.get(refusal.status))
            return await response(scope, receive, send_with_headers)
        return await self._app(scope, receive, send_with_headers)

    def _limit(self, address: str, kind: str) -> None:
        if not self._buckets.take(address, kind):
            raise RefusedError(429, f"more than the limit of {RATES[kind][0]:g} a second")

    def _admit(self, scope: Scope, changing: bool) -> Token | None:
        site, headers = self._site(), Headers(scope=scope)
        token, host = _token(site, headers), headers.get("host", "")
        if not changing and not scope["path"].startswith(GUARDED):
            return token
        if changing and "origin" in headers and headers["origin"].partition("://")[2] != host:
            raise RefusedError(403, "another site's page may not send commands")
        if changing and not any(known.role == "operator" for known in site.tokens):
            raise RefusedError(403, "the site file has no operator's token, so nothing can be changed")
        # A page can point its own name at loopback, so a name that is not loopback's counts as from outside.
        local = is_loopback(site.http.host) and is_loopback(_host_name(host))
        if token is None and (changing or not local or "authorization" in headers):
            raise RefusedError(401, "the token is wrong" if "authorization" in headers else "this needs a token")
        if changing and token and token.role != "operator":
            raise RefusedError(403, "this token may only read")
        return token


def _token(site: Site, headers: Headers) -> Token | None:
    scheme, _, secret = headers.get("authorization", "").partition(" ")
    digest = Token.hash_of(secret.strip())
    known = (token for token in site.tokens if hmac.compare_digest(token.sha256, digest))
    return next(known, None) if scheme.lower() == "bearer" and secret.strip() else None


def _host_name(header: str) -> str:
    try:
        return urlsplit(f"//{header}").hostname or ""
    except ValueError:
        return ""


async def _bounded(receive: Receive) -> Receive:
    """Reads the whole body, and gives it again."""
    body, more = b"", True
    try:
        async with asyncio.timeout(BODY_SECONDS):
            while more:
                message = await receive()
                if message["type"] != "http.request":
                    raise RefusedError(400, "the request was cut short")
                body, more = body + message.get("body", b""), message.get("more_body", False)
                if len(body) > LIMIT_BYTES:
                    raise RefusedError(413, f"larger than the limit of {LIMIT_BYTES} bytes")
    except TimeoutError:
        raise RefusedError(408, f"the body took more than {BODY_SECONDS:g} s") from None

    async def again() -> Message:
        return {"type": "http.request", "body": body}

    return again
