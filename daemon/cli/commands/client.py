"""The command line's side of the API."""

import os
import re
import ssl
from dataclasses import replace
from pathlib import Path
from typing import Any

import httpx

from adapters.files.document import Document
from adapters.loopback import is_loopback
from config.errors import InputError, UnreachableError
from config.site.access import Http

TIMEOUT_SECONDS = 60.0


class Client:
    def __init__(self, target: str) -> None:
        """`target` is a daemon's URL, or its site file."""
        self._trusted = ssl.create_default_context()
        if "://" in target or re.fullmatch(r"[\w.-]+:\d+", target):
            self._url = target.rstrip("/") if "://" in target else f"http://{target}"
            return
        try:  # only this table, so that a fault elsewhere does not keep an operator out
            document = Document.from_toml(Path(target))
            http = replace(document, content=document.content.get("http", {})).parse(Http)
        except InputError as error:
            raise InputError(
                error.args[0], error.args[1], f"{error.args[2]}; or give the daemon's URL in its place"
            ) from None
        self._url = http.url(http.port)
        if http.cert_file:  # its own certificate is what it must show, under whatever name
            self._trusted = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
            self._trusted.check_hostname = False
            self._trusted.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN
            try:
                self._trusted.load_verify_locations(Path(target).parent / http.cert_file)
            except OSError as error:
                raise InputError(http.cert_file, "", f"cannot be loaded: {error.strerror}") from None

    def ask(self, method: str, path: str, body: object = None) -> httpx.Response:
        token = os.environ.get("MICROGRIDD_TOKEN", "").strip()
        if not (token.isascii() and token.isprintable()):
            raise InputError("MICROGRIDD_TOKEN", "", "holds characters that no token has")
        try:
            direct = is_loopback(httpx.URL(self._url).host)
            with httpx.Client(verify=self._trusted, timeout=TIMEOUT_SECONDS, trust_env=not direct) as client:
                headers = {"Authorization": f"Bearer {token}"} if token else {}
                return client.request(method, self._url + path, json=body, headers=headers)
        except (httpx.HTTPError, httpx.InvalidURL) as error:
            raise UnreachableError(self._url, "", f"no daemon answers ({error})") from None

    def call(self, method: str, path: str, body: object = None) -> Any:
        reply = self.ask(method, f"/api/v1{path}", body)
        try:
            answer = reply.json()
            if reply.is_success:
                return answer
            if "loss" in answer:
                raise InputError("refused", "", f"{answer['loss']['text']}. To accept that, repeat with --confirm")
            hint = "; put it in MICROGRIDD_TOKEN" if reply.status_code == httpx.codes.UNAUTHORIZED else ""
            raise InputError("refused", "", f"{answer['detail']}{hint}")
        except (ValueError, LookupError, TypeError):
            raise UnreachableError(self._url, "", f"HTTP {reply.status_code}, and not from a daemon") from None
