"""The HTTP API. A change is on disk before its reply is sent."""

import asyncio
import json
from collections.abc import Sequence
from contextlib import suppress
from itertools import islice
from typing import Annotated, Any

from fastapi import APIRouter, FastAPI, Query, Request
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse, Response
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest
from starlette.exceptions import HTTPException

from fleetbid_aggregator.live import metrics, requests, views
from fleetbid_aggregator.live.access import Access, refusal
from fleetbid_aggregator.live.bodies import LimitBody, MeterBody, SessionBody, SiteMeterBody
from fleetbid_aggregator.live.dashboard import dashboard_routes
from fleetbid_aggregator.live.driver import Driver
from fleetbid_aggregator.live.readiness import shortfall_kwh
from fleetbid_aggregator.live.requests import Refused
from fleetbid_aggregator.live.session import Session
from fleetbid_aggregator.live.timeline import Timeline
from fleetbid_common.errors import FleetbidError
from fleetbid_common.version import VERSION

_SESSIONS_AT_ONCE = 500
"""A long list is built in parts, so that events get in between."""
_MOST_PROBLEMS = 100

Peek = Annotated[bool, Query(description="Only look: the limits in the reply will not be passed on to chargers.")]


def make_app(timeline: Timeline, driver: Driver | None = None) -> FastAPI:
    """Every route but /healthz needs the token, also one that is added later."""
    setup = timeline.fleet.setup
    app = FastAPI(title="fleetbid", summary="A live aggregator.", version=VERSION, docs_url=None, redoc_url=None)
    for routes in (
        _session_routes(timeline),
        _site_routes(timeline),
        _status_routes(timeline, driver),
        dashboard_routes(),
    ):
        app.include_router(routes)
    for kind in (Refused, RequestValidationError, HTTPException, FleetbidError):
        app.add_exception_handler(kind, _refuse)
    app.add_middleware(Access, token=setup.token, max_requests_per_s=setup.max_requests_per_s)
    description = app.openapi()
    description["components"]["securitySchemes"] = {"token": {"type": "http", "scheme": "bearer"}}
    description["security"] = [{"token": []}]
    return app


async def _refuse(request: Request, error: Exception) -> Response:
    if isinstance(error, Refused):
        return refusal(error.status, error.field, str(error))
    if isinstance(error, HTTPException):
        return refusal(error.status_code, "", f"{error.detail}. /openapi.json describes the routes")
    if isinstance(error, RequestValidationError):
        faults = [_fault(each) for each in error.errors()[:10]]
        others = "".join(f". {field}: {message}" for field, message in faults[1:])
        return refusal(422, faults[0][0], faults[0][1] + others)
    return refusal(503, "", f"{error} The request is not acknowledged: send it again", {"Retry-After": "5"})


def _fault(error: Any) -> tuple[str, str]:
    names = [part for part in error["loc"] if isinstance(part, str)]
    field = names[-1][:60].encode(errors="replace").decode()
    wordings = {
        "missing": "is missing",
        "extra_forbidden": "is no field of this request. /openapi.json lists them",
        "json_invalid": "is not valid JSON",
    }
    message = error["msg"].removeprefix("Value error, ").replace("Input should", "must")
    return field, wordings.get(error["type"], message)


def _session_routes(timeline: Timeline) -> APIRouter:
    fleet, handouts = timeline.fleet, timeline.handouts
    routes = APIRouter(prefix="/v1/sessions")

    async def reply(session: Session, status: int = 200, *, peek: bool, schedule: bool = True) -> Response:
        if session.site in fleet.sites and session.left_s is None:
            await fleet.steered(fleet.sites[session.site])
        limits = handouts.prepare([] if peek else [session])
        view = views.session_view(fleet, session, fleet.clock.now_s(), schedule=schedule)
        await fleet.durable.saved()
        handouts.sent(limits)
        return JSONResponse(view, status)

    async def listed(sessions: Sequence[Session], *, peek: bool, schedule: bool) -> list[str]:
        """The limits are all taken at one instant, so that they fit their sites together."""
        for site in {fleet.sites[session.site].top for session in sessions if session.left_s is None}:
            await fleet.steered(site)
        limits_kw = [session.limit_kw for session in sessions]
        told = handouts.prepare([] if peek else sessions)
        texts = []
        for number, (session, limit_kw) in enumerate(zip(sessions, limits_kw, strict=True), 1):
            view = views.session_view(fleet, session, fleet.clock.now_s(), schedule=schedule)
            texts.append(json.dumps(view | {"power_kw": limit_kw}))
            if number % _SESSIONS_AT_ONCE == 0:
                await asyncio.sleep(0)
        with suppress(FleetbidError):  # Cars must go on charging with a full disk.
            await fleet.durable.saved()
        handouts.sent(told)
        return texts

    @routes.post("/{id:path}/meter")
    async def meter_session(id: str, body: MeterBody, peek: Peek = False) -> Response:
        """Report a car's meter. The reply is the session, without its schedule."""
        session = requests.find_session(fleet, id)
        requests.post_meter(fleet, session, body)
        return await reply(session, peek=peek, schedule=False)

    @routes.put("/{id:path}")
    async def put_session(id: str, body: SessionBody, peek: Peek = False) -> Response:
        """Plug a car in, or change its need. `shortfall_kwh` in the reply is what it is expected to lack."""
        session, is_new = requests.put_session(fleet, id, body)
        return await reply(session, 201 if is_new else 200, peek=peek)

    @routes.get("")
    async def list_sessions(site: str | None = None, schedule: bool = True, peek: Peek = False) -> Response:
        """The cars that are plugged in. `power_kw` is each one's limit now: pass the lower ones on first."""
        sessions = fleet.sessions if site is None else requests.find_site(fleet, site).sessions
        texts = await listed(list(sessions.values()), peek=peek, schedule=schedule)
        return Response(f"[{','.join(texts)}]", media_type="application/json")

    @routes.get("/{id:path}")
    async def get_session(id: str, peek: Peek = False) -> Response:
        """One session, also for a day after it was unplugged."""
        [text] = await listed([requests.find_session(fleet, id)], peek=peek, schedule=True)
        return Response(text, media_type="application/json")

    @routes.delete("/{id:path}")
    async def delete_session(id: str) -> Response:
        """The car is unplugged."""
        session = requests.find_session(fleet, id)
        if session.charger and session.left_s is None:
            raise Refused(409, "id", "the session is an OCPP charger's, and ends when the car is unplugged there")
        fleet.unplug(session)
        return await reply(session, peek=True)

    return routes


def _site_routes(timeline: Timeline) -> APIRouter:
    fleet = timeline.fleet
    routes = APIRouter(prefix="/v1/sites")

    async def reply(name: str) -> Response:
        site = fleet.sites[name]
        await fleet.steered(site)
        view = next(each for each in views.site_views(fleet, fleet.clock.now_s(), site.top) if each["name"] == name)
        await fleet.durable.saved()
        return JSONResponse(view)

    @routes.get("")
    async def list_sites() -> Response:
        """Each site's limits, its use, and its battery's set-point."""
        return JSONResponse(views.site_views(fleet, fleet.clock.now_s()))

    @routes.post("/{name:path}/meter")
    async def meter_site(name: str, body: SiteMeterBody) -> Response:
        """Report a site's own load, solar and battery, at least once a minute."""
        requests.post_site_meter(fleet, requests.find_site(fleet, name), body)
        return await reply(name)

    @routes.put("/{name:path}/limit")
    async def order_limit(name: str, body: LimitBody) -> Response:
        """Lower a site's import limit for a while."""
        requests.put_limit(fleet, requests.find_site(fleet, name), body)
        return await reply(name)

    @routes.delete("/{name:path}/limit")
    async def lift_limits(name: str) -> Response:
        """Lift all limits that were ordered for a site."""
        fleet.order_limits(requests.find_site(fleet, name), [])
        return await reply(name)

    return routes


def _status_routes(timeline: Timeline, driver: Driver | None) -> APIRouter:
    fleet, registry = timeline.fleet, metrics.registry(timeline)
    routes = APIRouter()

    @routes.get("/v1/status")
    async def status(sessions: Annotated[int, Query(ge=0, le=2_000)] = 200, search: str = "") -> Response:
        """All that the dashboard shows. Of the sessions whose id or site holds `search`, those in trouble go first."""
        now_s, position, setup = fleet.clock.now_s(), fleet.books.position, fleet.setup
        found = [each for each in fleet.sessions.values() if search.casefold() in f"{each.id} {each.site}".casefold()]
        short = {each for each in fleet.sessions.values() if shortfall_kwh(fleet, each, now_s)}
        found.sort(key=lambda each: (each not in short, each.need.departure_s, each.id))
        problems = views.problems(fleet, now_s)
        shown = {
            "name": setup.name,
            "time": views.time_text(fleet, now_s),
            "timezone": setup.timezone,
            "speed": fleet.clock.speed,
            "slot_minutes": setup.slot_s / 60,
            "mode": fleet.books.files.facts["mode"],
            "market": "cleared" if timeline.is_cleared else "alone",
            "priced_until": views.time_text(fleet, position.priced_until_s or None),
            "saving_today": round(position.saving_today, 4) + 0.0,
            "energy_today_kwh": round(position.energy_today_kwh, 3),
            "problems": [problem._asdict() for problem in islice(problems, _MOST_PROBLEMS)],
            "more_problems": sum(1 for _ in problems),
            "sites": views.site_views(fleet, now_s),
            "ahead": views.ahead_view(fleet, now_s),
            "session_count": len(fleet.sessions),
            "short_count": len(short),
            "sessions": [views.session_view(fleet, each, now_s) for each in found[:sessions]],
        }
        return JSONResponse(shown | (driver.status() if driver else {}))

    @routes.get("/metrics")
    async def get_metrics() -> Response:
        """For Prometheus."""
        return Response(generate_latest(registry), media_type=CONTENT_TYPE_LATEST)

    @routes.get("/healthz")
    async def health() -> Response:
        """200 while events can be acknowledged, and otherwise 503. It needs no token."""
        is_well = not fleet.durable.failure
        return JSONResponse({"status": "ok" if is_well else "failing"}, 200 if is_well else 503)

    return routes
