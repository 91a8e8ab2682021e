"""A hub on grpcio's asyncio server, which needs no thread for each node. It keeps no deadlines and checks no names."""

import asyncio
import itertools
import threading
from collections import defaultdict

import grpc

from fleetbid_coordinator.clients.dial_in import hub
from fleetbid_protos import coordinator_pb2 as pb
from fleetbid_protos.coordinator_pb2_grpc import CoordinatorServiceServicer, add_CoordinatorServiceServicer_to_server

OPTIONS = [
    ("grpc.http2.bdp_probe", 0),
    ("grpc.http2.max_ping_strikes", 0),
    ("grpc.server.max_pending_requests", 4000),
]


class Hub(CoordinatorServiceServicer):
    def __init__(self, listen, identity, _members):
        self.calls, self.ids, self.loop = defaultdict(asyncio.Queue), itertools.count(1), asyncio.new_event_loop()
        threading.Thread(target=self.loop.run_forever, daemon=True).start()
        asyncio.run_coroutine_threadsafe(self.start(listen, identity), self.loop).result()

    async def start(self, listen, identity):
        self.server = grpc.aio.server(options=OPTIONS)
        add_CoordinatorServiceServicer_to_server(self, self.server)
        credentials = grpc.ssl_server_credentials([(identity.key, identity.certificate)], identity.authority, True)
        self.server.add_secure_port(str(listen), credentials)
        await self.server.start()

    async def Connect(self, _, context):
        calls = self.calls[(await context.read()).hello.party]
        await context.write(pb.ConnectResponse(welcome={}))
        while True:
            path, request, timeout_s, done = await calls.get()
            call = pb.Call(id=next(self.ids), method=path, request=request, timeout_milliseconds=int(1000 * timeout_s))
            await context.write(pb.ConnectResponse(call=call))
            done((await context.read()).answer.response)

    def send(self, *call):
        self.send_all([call])

    def send_all(self, outgoing):
        def hand_out():
            for party, *call in outgoing:
                self.calls[party].put_nowait(call)

        self.loop.call_soon_threadsafe(hand_out)

    def set_members(self, members):
        """They never change here."""


def install():
    hub.Hub = Hub
