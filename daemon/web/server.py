"""Serves the routes from a thread of its own."""

import logging
import socket
import ssl
import threading
from collections.abc import Iterator
from contextlib import contextmanager

import uvicorn

from adapters.loopback import is_loopback
from config.errors import CannotListenError
from daemon.runtime.service import Service
from daemon.web.app import make_app

log = logging.getLogger(__name__)

MOST_CONNECTIONS = 500


@contextmanager
def serving_http(service: Service) -> Iterator[str]:
    """Gives its URL."""
    files = service.daemon.files
    http = files.site.http
    config = uvicorn.Config(
        make_app(service),
        lifespan="off",
        ws="none",
        log_config=None,
        log_level=logging.ERROR,
        access_log=False,
        proxy_headers=False,
        server_header=False,
        limit_concurrency=MOST_CONNECTIONS,
        timeout_graceful_shutdown=1,
        ssl_certfile=http.cert_file and files.beside(http.cert_file),
        ssl_keyfile=http.key_file and files.beside(http.key_file),
        # An encrypted key then fails, where OpenSSL would wait for someone to type.
        ssl_keyfile_password="none",
    )
    try:
        config.load()
    except (OSError, ssl.SSLError) as error:
        raise files.error(("http", "cert_file"), f"cannot be loaded with its key: {error.strerror}") from None
    try:
        family = socket.AF_INET6 if ":" in http.host else socket.AF_INET
        listener = socket.create_server((http.host, http.port), family=family, backlog=MOST_CONNECTIONS)
    except (OSError, TypeError, UnicodeError) as error:
        cause = f"cannot listen on {http.host}:{http.port} ({error}); choose another port with --port"
        refusal = files.error(("http", "port"), cause)
        raise (CannotListenError(*refusal.args) if isinstance(error, OSError) else refusal) from None
    # Connections inherit it. Without it, each reply on a kept one waits 40 ms between its head and its body.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    if not is_loopback(http.host) and not http.cert_file:
        log.warning("tokens cross the network in the clear; set [http] cert_file and key_file")
    server = uvicorn.Server(config)
    thread = threading.Thread(target=server.run, args=([listener],), name="http", daemon=True)
    url = http.url(listener.getsockname()[1])
    thread.start()
    try:
        yield url
    finally:
        server.should_exit = True
        thread.join()
