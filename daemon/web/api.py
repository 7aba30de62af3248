"""The JSON API, version 1."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Any, Generic, Literal, TypeVar

from fastapi import APIRouter, Body, Depends, HTTPException, Query, Request, Response
from fastapi.security import HTTPBearer
from pydantic import TypeAdapter

from adapters.storage.store import Event
from config.errors import InputError
from config.site import overrides
from daemon.operations.alarms import Alarm
from daemon.operations.overrides import Override
from daemon.operations.summaries import PlanSummary, SiteSummary, summarise_site
from daemon.runtime.service import Service
from daemon.runtime.status import Status

Source = TypeVar("Source")


@dataclass(frozen=True)
class Caller:
    name: str | None
    role: Literal["operator", "viewer"]


@dataclass(frozen=True)
class Done:
    detail: str


class Rendered(Generic[Source]):
    """A body that is made again only when what it comes from has been replaced."""

    def __init__(self, render: Callable[[Source], bytes], media_type: str = "application/json") -> None:
        self._render, self._media_type = render, media_type
        self._last: tuple[Source, bytes] | None = None

    def of(self, source: Source) -> Response:
        last = self._last
        if last is None or last[0] is not source:
            last = self._last = source, self._render(source)
        return Response(last[1], media_type=self._media_type)


async def _operator(request: Request, _: Annotated[Any, Depends(HTTPBearer(auto_error=False))]) -> str:
    """The guard has let only an operator's token through."""
    return str(request.scope["token"].name)


Operator = Annotated[str, Depends(_operator)]


def reading_routes(service: Service) -> APIRouter:
    api = APIRouter(prefix="/api/v1", tags=["Read"], dependencies=[Depends(HTTPBearer(auto_error=False))])
    statuses = Rendered(TypeAdapter(Status).dump_json)
    summaries = Rendered(TypeAdapter(PlanSummary).dump_json)

    @api.get("/status", response_model=Status)
    async def status() -> Response:
        """Mode, readings, commands, alarms and overrides. What is not known, or stale, is absent or null."""
        return statuses.of(service.status())

    @api.get("/site")
    def site() -> SiteSummary:
        """Buses, branches and devices, with the range of each setpoint that can be pinned."""
        return summarise_site(service.daemon.files)

    @api.get("/plan", response_model=PlanSummary)
    async def plan() -> Response:
        """The last verified plan, with its spread over the PV states, its binding limits and its reasons."""
        if (planned := service.daemon.controller.last_planned) is None:
            raise HTTPException(404, "there is no verified plan yet")
        return summaries.of(planned.summary)

    @api.get("/audit")
    def audit(limit: Annotated[int, Query(ge=1, le=1000)] = 100) -> list[Event]:
        """Who did what and when, and the alarms that came and went. The newest first."""
        return service.daemon.records.store.events(limit)

    @api.get("/caller")
    async def caller(request: Request) -> Caller:
        """Whose token this is."""
        token = request.scope["token"]
        return Caller(token.name, token.role) if token else Caller(None, "viewer")

    return api


def changing_routes(service: Service) -> APIRouter:
    api = APIRouter(prefix="/api/v1", tags=["Change"])

    def found(changed: Source | None, what: str) -> Source:
        if changed is None:
            raise HTTPException(404, f"there is no such {what}")
        service.changed()
        return changed

    @api.post("/overrides", status_code=201)
    def override(asked: Annotated[overrides.Request, Body()], who: Operator) -> Override:
        """Set the mode, take a device out of service, pin a setpoint, limit the exchange or schedule an island."""
        daemon = service.daemon
        return found(daemon.records.overrides.add(daemon.files, asked, who), "override")

    @api.delete("/overrides/{number}")
    def cancel(number: int, who: Operator) -> Override:
        """End an override before it expires."""
        return found(service.daemon.records.overrides.end(number, who), "override")

    @api.post("/alarms/{number}/acknowledge")
    def acknowledge(number: int, who: Operator) -> Alarm:
        """Say that an alarm has been seen."""
        daemon = service.daemon
        return found(daemon.records.alarms.acknowledge(number, who, daemon.clock.now()), "alarm")

    @api.post("/plan", status_code=202)
    def plan_now(who: Operator) -> Done:
        """Start a cycle at the next poll."""
        service.record(who, "plan now")
        service.daemon.controller.ask_for_cycle()
        return Done("a cycle starts at the next poll")

    @api.post("/reload")
    def reload(who: Operator) -> Done:
        """Read the site's files again. If they are bad, the old ones stay in force."""
        try:
            service.reload(who)
        except InputError as error:
            raise HTTPException(422, f"{error}; the old site stays in force") from None
        return Done("the site is reloaded")

    return api
