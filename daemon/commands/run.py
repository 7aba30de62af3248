"""`microgridd run`: the daemon."""

import logging
import threading
from pathlib import Path

from adapters.clock import Clock
from adapters.files.site_file import read_site
from daemon.service import Service

log = logging.getLogger(__name__)


def run_site(path: Path, port: int | None, stop: threading.Event) -> None:
    files = read_site(path)
    with Service(files, Clock(), port, on_cycle=lambda _: None) as service:
        log.info("%s in %s mode; metrics at %s/metrics", files.site.name, files.site.control.mode, service.url)
        service.run(stop)
    log.info("stopped; the devices keep their last setpoints")
