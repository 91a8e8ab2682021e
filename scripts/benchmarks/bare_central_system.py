"""The baseline: a central system on the `ocpp` package that answers, and neither stores nor decides anything.

python -m scripts.benchmarks.bare_central_system PORT
"""

import asyncio
import sys
from contextlib import suppress

from ocpp.routing import on
from ocpp.v16 import ChargePoint, call_result
from websockets.asyncio.server import serve
from websockets.exceptions import ConnectionClosed

_TIME = "2026-01-01T00:00:00Z"


class _Answers(ChargePoint):
    @on("BootNotification")
    def boot(self, **_):
        return call_result.BootNotification(_TIME, 300, "Accepted")

    @on("StatusNotification")
    def status(self, **_):
        return call_result.StatusNotification()

    @on("StartTransaction")
    def start_transaction(self, **_):
        return call_result.StartTransaction(1, {"status": "Accepted"})

    @on("MeterValues")
    def meter_values(self, **_):
        return call_result.MeterValues()


async def _converse(socket) -> None:
    with suppress(ConnectionClosed):
        await _Answers(socket.request.path, socket).start()


async def _serve(port: int) -> None:
    async with serve(_converse, "127.0.0.1", port, subprotocols=["ocpp1.6"], backlog=2048) as server:
        await server.serve_forever()


if __name__ == "__main__":
    asyncio.run(_serve(int(sys.argv[1])))
