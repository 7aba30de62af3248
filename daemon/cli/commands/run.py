"""`microgridd run`: the daemon."""

import logging
import signal
import threading
from pathlib import Path

from adapters.clock import Clock
from adapters.files.site_file import SiteFiles, read_site
from config.errors import InputError
from daemon.runtime.service import Service
from daemon.scada.server import serving_scada
from daemon.web.server import serving_http

log = logging.getLogger(__name__)


def run_site(path: Path, host: str | None, port: int | None, stop: threading.Event) -> None:
    def read() -> SiteFiles:
        files, given = read_site(path), {"host": host, "port": port}
        return files.changed(http=files.site.http.model_copy(update={k: v for k, v in given.items() if v is not None}))

    def reload() -> None:
        try:
            service.reload("SIGHUP")
        except InputError:
            log.error("the old site stays in force")

    with (
        Service(read, Clock(), on_cycle=lambda _: None) as service,
        serving_http(service) as url,
        serving_scada(service),
    ):
        signal.signal(signal.SIGHUP, lambda *_: threading.Thread(target=reload, daemon=True).start())
        site = service.daemon.files.site
        log.info("%s in %s mode; console at %s/ and metrics at %s/metrics", site.name, service.status().mode, url, url)
        service.loops.run(stop)
    log.info("stopped")
