"""The central system: it listens for chargers, and keeps the fleet told of the most that each may draw."""

import asyncio
import logging
import os
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from typing import Any

from websockets.asyncio.server import Server, ServerConnection, serve

from fleetbid_aggregator.live.fleet import LiveFleet
from fleetbid_aggregator.live.ocpp import status
from fleetbid_aggregator.live.ocpp.access import Access, charger_id_in, choose_subprotocol
from fleetbid_aggregator.live.ocpp.connection import ChargerSocket, Connection
from fleetbid_aggregator.live.ocpp.dialect import Dialect
from fleetbid_aggregator.live.ocpp.lease import Lease
from fleetbid_aggregator.live.ocpp.link import Link
from fleetbid_aggregator.live.ocpp.records import ChargerRecord, Records, Transaction
from fleetbid_aggregator.live.ocpp.setup import OcppSetup
from fleetbid_aggregator.live.ocpp.station import Station
from fleetbid_aggregator.live.ocpp.timing import Timing
from fleetbid_aggregator.live.ocpp.v16 import Ocpp16
from fleetbid_aggregator.live.ocpp.v201 import Ocpp201
from fleetbid_aggregator.live.server import tls_context
from fleetbid_aggregator.live.session import Session
from fleetbid_aggregator.live.site import LiveSite
from fleetbid_common.errors import InputError

log = logging.getLogger(__name__)

MOST_FRAME_BYTES = 2**20
_BACKLOG = 2048
_SPARE_FILES = 1000
_TURN_MEMBERS = 200
"""A sweep lets messages in after looking at this many connectors."""

_OCPP_16 = Ocpp16()
_DIALECTS: dict[str, Dialect] = {"ocpp1.6": _OCPP_16, "ocpp2.0.1": Ocpp201()}

# The library would log a traceback for every port scan, and at its lowest level the header with the password.
_silent = logging.Logger("websockets", logging.CRITICAL)


class CentralSystem:
    """A `Driver` of the fleet. It restores itself from the fleet's state."""

    def __init__(self, setup: OcppSetup, fleet: LiveFleet) -> None:
        self._setup = setup
        self._fleet = fleet
        self._timing = Timing(fleet.clock, fleet.setup.slot_s, self._shift)
        self._access = Access({charger.id: charger for charger in setup.chargers}, self._timing.now_s)
        self._leases: dict[LiveSite, Lease] = {}
        self.stations: dict[str, Station] = {}
        self._restore()
        fleet.on_limit.append(self._follow_limit)
        fleet.on_steered.append(self._follow_site)
        fleet.problem_sources.append(lambda: status.problems(self.stations, self._access, self._timing.now_s()))

    def _restore(self) -> None:
        fleet, records = self._fleet, Records(self._fleet.durable)
        known, transactions = records.load_chargers(), records.load_transactions()
        for charger in self._setup.chargers:
            top = fleet.sites[charger.site].top
            if top not in self._leases:
                top.has_chargers = True
                self._leases[top] = Lease(top, self._timing, fleet)
            record = known.pop(charger.id, None) or ChargerRecord()
            link = Link(charger, record, self._leases[top], fleet, records, self._timing)
            self.stations[charger.id] = Station(link, self._setup.tags, transactions.pop(charger.id, []))
        for charger_id in known:
            self._remove(records, charger_id, transactions.get(charger_id, []))
        for lease in self._leases.values():
            lease.resume(self._timing.now_s())

    def _remove(self, records: Records, charger_id: str, transactions: list[Transaction]) -> None:
        log.warning("Charger %s is no longer in the scenario. Its sessions end, and it is not counted.", charger_id)
        records.forget_charger(charger_id)
        for transaction in transactions:
            records.forget(transaction)
            session = self._fleet.sessions.get(transaction.session_id)
            if session is not None:
                self._fleet.unplug(session)

    def status(self) -> dict[str, Any]:
        """The chargers, and the unknown ids that tried to connect."""
        return status.entries(self.stations, self._access, self._timing.now_s(), self._fleet.setup.timezone)

    @asynccontextmanager
    async def serving(self) -> AsyncIterator[Server]:
        """Listens for as long as it is entered. Chargers keep their plans after that, and then their defaults."""
        server = await self._listen()
        scheme = "wss" if self._fleet.setup.cert else "ws"
        log.info("Chargers connect to %s://%s/ID, where ID is their own.", scheme, self._setup.address)
        sweeps = asyncio.create_task(self._sweep())
        try:
            yield server
        finally:
            sweeps.cancel()
            for station in self.stations.values():
                station.disconnect()
            server.close()
            with suppress(TimeoutError):  # A peer may be dawdling over its handshake.
                await asyncio.wait_for(server.wait_closed(), 1.0)

    async def _listen(self) -> Server:
        address = self._setup.address
        allow_open_files(len(self.stations) + _SPARE_FILES)
        try:
            return await serve(
                self._serve,
                address.host,
                address.port,
                ssl=tls_context(self._fleet.setup),
                process_request=self._access.check,
                select_subprotocol=choose_subprotocol,
                create_connection=ChargerSocket,
                compression=None,
                ping_interval=None,
                open_timeout=30,
                close_timeout=2,
                max_size=MOST_FRAME_BYTES,
                max_queue=4,
                server_header=None,
                logger=_silent,
                backlog=_BACKLOG,
            )
        except OSError as error:
            cause = os.strerror(error.errno) if error.errno and error.errno > 0 else error
            raise InputError(
                f"[aggregator.live] ocpp: cannot listen for chargers on {address}: {cause}. "
                "Stop what listens there, or choose another address."
            ) from None

    async def _serve(self, socket: ServerConnection) -> None:
        if not isinstance(socket, ChargerSocket) or socket.request is None:
            return
        station = self.stations[charger_id_in(socket.request.path)]
        dialect = _DIALECTS.get((socket.subprotocol or "").lower(), _OCPP_16)
        await station.serve(Connection(socket, station.link.charger, dialect, self._fleet.clock.speed))

    async def _sweep(self) -> None:
        while True:
            await asyncio.sleep(self._fleet.clock.real_s(self._timing.sweep_s))
            try:
                await self._sweep_once()
            except Exception:
                log.exception("fleetbid failed while it renewed the chargers' plans. It tries again.")

    async def _sweep_once(self) -> None:
        for station in self.stations.values():
            station.sweep(self._timing.now_s())
        members = 0
        for lease in self._leases.values():
            lease.sweep(self._timing.now_s())
            members += len(lease.members)
            if members >= _TURN_MEMBERS:
                members = 0
                await asyncio.sleep(0)

    def _follow_limit(self, session: Session) -> None:
        station = self.stations.get(session.charger)
        for connector in station.connectors if station else ():
            connector.update(self._timing.now_s())

    def _follow_site(self, top: LiveSite) -> None:
        if top in self._leases:
            self._leases[top].check_fit_soon()

    def _shift(self, step_s: float) -> None:
        for station in self.stations.values():
            station.shift(step_s)
        for lease in self._leases.values():
            lease.resume(self._timing.now_s())


def allow_open_files(count: int) -> None:
    """Each connection is an open file, and the usual limit is 1,024."""
    if os.name != "posix":
        return
    import resource

    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if soft == resource.RLIM_INFINITY or soft >= count:
        return
    allowed = count if hard == resource.RLIM_INFINITY else min(count, hard)
    with suppress(ValueError, OSError):
        resource.setrlimit(resource.RLIMIT_NOFILE, (allowed, hard))
    if resource.getrlimit(resource.RLIMIT_NOFILE)[0] < count - _SPARE_FILES / 2:
        log.warning("This process may open too few files for all its chargers. Raise `ulimit -n` to %d.", count)
