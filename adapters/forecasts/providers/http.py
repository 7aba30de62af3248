"""One request to a provider, bounded in time and size."""

import json
import logging
import time
from collections.abc import Mapping
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from email.utils import parsedate_to_datetime
from typing import Any

import httpx
import jmespath

from adapters.forecasts.providers.errors import ProviderError
from adapters.loopback import is_loopback

TIMEOUT_SECONDS = 20.0
LIMIT_MB = 5
# They log each URL, and some providers want the key in it.
for name in ("httpx", "httpcore"):
    logging.getLogger(name).setLevel(logging.CRITICAL)


def get_json(url: str, query: Mapping[str, Any], headers: Mapping[str, str], now: datetime) -> Any:
    """A redirect is not followed, since it would take the key along."""
    try:
        target = httpx.URL(url).copy_merge_params(query)
        headers = {"User-Agent": "microgridd", "Accept": "application/json", **headers}
        direct = is_loopback(target.host)
        with httpx.stream("GET", target, headers=headers, timeout=TIMEOUT_SECONDS, trust_env=not direct) as reply:
            body = _body(reply)
    except httpx.TransportError as error:
        # Only these are sure not to quote a header.
        detail = f": {error}" if isinstance(error, httpx.NetworkError) else ""
        raise ProviderError(f"no answer ({type(error).__name__}{detail})") from None
    except (httpx.HTTPError, httpx.InvalidURL, UnicodeError) as error:
        raise ProviderError(f"the request failed ({type(error).__name__})") from None
    try:
        content = json.loads(body)
    except (ValueError, RecursionError):
        content = None
    if reply.status_code != httpx.codes.OK:
        cause = f"HTTP {reply.status_code} {reply.reason_phrase}{_explanation(content)}"
        raise ProviderError(cause, _retry_at(reply, content, now))
    if content is None:
        raise ProviderError("the reply is not JSON")
    return content


def _body(reply: httpx.Response) -> bytes:
    body, deadline = bytearray(), time.monotonic() + TIMEOUT_SECONDS
    for chunk in reply.iter_bytes():
        body += chunk
        if len(body) > LIMIT_MB * 1_000_000:
            raise ProviderError(f"the reply is larger than the limit of {LIMIT_MB} MB")
        if time.monotonic() > deadline:
            raise ProviderError(f"the reply took more than {TIMEOUT_SECONDS:g} s")
    return bytes(body)


def _explanation(content: Any) -> str:
    """Where Open-Meteo, Forecast.Solar, Solcast and Energy-Charts each put theirs."""
    text = jmespath.search("reason || message.text || response_status.message || detail", content)
    return f": {' '.join(text.split())}" if isinstance(text, str) else ""


def _retry_at(reply: httpx.Response, content: Any, now: datetime) -> datetime | None:
    with suppress(LookupError, TypeError, ValueError, OverflowError):
        return datetime.fromisoformat(content["message"]["ratelimit"]["retry-at"]).astimezone(UTC)
    with suppress(LookupError, ValueError, OverflowError):
        after = reply.headers["Retry-After"]
        return (
            now + timedelta(seconds=int(after)) if after.isdecimal() else parsedate_to_datetime(after).astimezone(UTC)
        )
    return None
