"""Starts all of a live aggregator on the running event loop, and stops it again."""

import asyncio
import socket
import ssl
from collections.abc import AsyncIterator, Coroutine, Iterator
from contextlib import AsyncExitStack, asynccontextmanager, closing, contextmanager, suppress
from dataclasses import dataclass
from typing import Any

import uvicorn
from fastapi import FastAPI

from fleetbid_aggregator.live.api import make_app
from fleetbid_aggregator.live.driver import MakeDriver
from fleetbid_aggregator.live.durable import Durable
from fleetbid_aggregator.live.node import LiveAggregator
from fleetbid_aggregator.live.setup import LiveSetup
from fleetbid_aggregator.live.timeline import Timeline
from fleetbid_common.daemons import in_daemon
from fleetbid_common.errors import InputError
from fleetbid_common.live_state import LiveStore
from fleetbid_common.node import Folders
from fleetbid_common.rpc.address import Address
from fleetbid_common.wall_clock import WallClock

_GRACE_S = 2


@dataclass(frozen=True)
class Serving:
    """A live aggregator at work."""

    node: LiveAggregator
    timeline: Timeline
    url: str
    tasks: list[asyncio.Task[None]]
    """None of them ends unless something is broken."""


@asynccontextmanager
async def serving(
    setup: LiveSetup, folders: Folders, clock: WallClock, make_driver: MakeDriver | None = None
) -> AsyncIterator[Serving]:
    """Restores the aggregator, and serves HTTP and chargers for as long as it is entered."""
    async with AsyncExitStack() as stack:
        durable = Durable(stack.enter_context(closing(LiveStore(folders.state, synced=folders.synced))))
        listener = stack.enter_context(_listen(setup.http))
        timeline = Timeline(setup, clock, durable, folders.out)
        await asyncio.to_thread(timeline.fleet.books.forecast.read_files, timeline.slot)
        driver = make_driver(timeline.fleet) if make_driver else None
        in_daemon(timeline.planner.warm_up)
        timeline.tick()
        tasks: list[asyncio.Task[None]] = []
        for work in (durable.run(), timeline.fleet.run(), timeline.run()):
            tasks.append(await stack.enter_async_context(_running(work)))
        stack.push_async_callback(timeline.finish_writing)
        if driver:
            await stack.enter_async_context(driver.serving())
        tasks.append(await stack.enter_async_context(_serving_http(make_app(timeline, driver), setup, listener)))
        host = "127.0.0.1" if setup.http.host in ("0.0.0.0", "::") else setup.http.host
        url = f"{'https' if setup.cert else 'http'}://{Address(host, listener.getsockname()[1])}"
        yield Serving(LiveAggregator(timeline), timeline, url, tasks)


@asynccontextmanager
async def _running(work: Coroutine[Any, Any, None]) -> AsyncIterator[asyncio.Task[None]]:
    task = asyncio.create_task(work)
    try:
        yield task
    finally:
        task.cancel()
        await asyncio.wait([task])


def _listen(address: Address) -> socket.socket:
    try:
        family = socket.getaddrinfo(address.host, address.port, type=socket.SOCK_STREAM)[0][0]
        listener = socket.create_server((address.host, address.port), family=family, backlog=1024)
    except OSError as error:
        raise InputError(
            f"Cannot serve HTTP on {address}: {error.strerror}. Stop what holds the port, or set `http` under "
            "[aggregator.live] to a free port and an address of this machine."
        ) from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # Connections inherit it.
    return listener


def tls_context(setup: LiveSetup) -> ssl.SSLContext | None:
    """For a server, from the aggregator's `cert` and `key`."""
    if setup.cert is None:
        return None
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    try:
        context.load_cert_chain(setup.cert, setup.key, password="")
    except OSError as error:
        raise InputError(
            f"{setup.cert} and {setup.key}: cannot be used ({error.strerror}). Give a certificate and its key, each in "
            "PEM and with no passphrase."
        ) from None
    return context


class _Server(uvicorn.Server):
    @contextmanager
    def capture_signals(self) -> Iterator[None]:
        """Whoever runs the loop handles them."""
        yield


@asynccontextmanager
async def _serving_http(app: FastAPI, setup: LiveSetup, listener: socket.socket) -> AsyncIterator[asyncio.Task[None]]:
    config = uvicorn.Config(
        app,
        log_config=None,
        log_level="error",
        access_log=False,
        lifespan="off",
        ws="none",
        server_header=False,
        timeout_keep_alive=75,
        timeout_graceful_shutdown=_GRACE_S,
    )
    config.load()
    config.ssl = tls_context(setup)
    server = _Server(config)
    task = asyncio.create_task(server.serve([listener]))
    try:
        yield task
    finally:
        server.should_exit = True
        with suppress(asyncio.CancelledError):
            await task
