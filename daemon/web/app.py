"""Every route: the API, the metrics, the health checks and the console's files."""

from collections.abc import Callable
from dataclasses import asdict
from importlib.resources import files
from pathlib import Path

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import FileResponse, JSONResponse, PlainTextResponse
from fastapi.staticfiles import StaticFiles
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4, generate_latest
from starlette.types import ASGIApp

from config.errors import SettingError
from daemon.operations.overrides import UnconfirmedError
from daemon.pages.report import STATIC, plotly_script
from daemon.runtime.service import Service
from daemon.runtime.status import Status
from daemon.web.api import Rendered, changing_routes, reading_routes
from daemon.web.guard import Guard


def make_app(service: Service) -> ASGIApp:
    app = FastAPI(title="microgridd", version="1", openapi_url="/api/openapi.json", docs_url=None, redoc_url=None)
    app.include_router(reading_routes(service))
    app.include_router(changing_routes(service))
    scrapes: Rendered[Status] = Rendered(
        lambda _: generate_latest(service.daemon.metrics.registry), CONTENT_TYPE_PLAIN_0_0_4
    )

    @app.get("/metrics", tags=["Watch"], response_class=PlainTextResponse)
    async def metrics() -> Response:
        """For Prometheus."""
        return scrapes.of(service.status())

    @app.get("/healthz", tags=["Watch"], response_class=PlainTextResponse)
    async def healthz() -> Response:
        """200 while both loops are alive, and otherwise 503."""
        return _verdict(service.loops.healthy)

    @app.get("/readyz", tags=["Watch"], response_class=PlainTextResponse)
    async def readyz() -> Response:
        """200 while it is healthy, sees the grid breaker and has a command for the devices, and otherwise 503."""
        return _verdict(service.status().ready)

    @app.exception_handler(RequestValidationError)
    async def invalid(_: Request, error: RequestValidationError) -> Response:
        first = error.errors()[0]
        return JSONResponse({"detail": f"{first['loc'][-1]}: {first['msg']}".encode(errors="replace").decode()}, 422)

    @app.exception_handler(SettingError)
    async def refused(_: Request, error: SettingError) -> Response:
        to_confirm = {"loss": asdict(error.loss)} if isinstance(error, UnconfirmedError) else {}
        return JSONResponse({"detail": f"{error.path[0]}: {error}", **to_confirm}, 422)

    swagger = Path(str(files("fastapi_swagger"))) / "resources"
    pages = {"/": STATIC / "console.html", "/api/docs": STATIC / "api.html", "/lib/plotly.js": plotly_script()}
    pages |= {f"/lib/{name}": swagger / name for name in ("swagger-ui-bundle.js", "swagger-ui.css")}
    for route, path in pages.items():
        app.get(route, include_in_schema=False)(_serving(path))
    app.mount("/static", StaticFiles(directory=STATIC))
    return Guard(app, lambda: service.daemon.files.site, lambda address, what: service.record(address, "refused", what))


def _verdict(good: bool) -> Response:
    return PlainTextResponse("yes\n" if good else "no\n", 200 if good else 503)


def _serving(path: Path) -> Callable[[], Response]:
    return lambda: FileResponse(path)
