"""python delay.py HOST:PORT>HOST:PORT...: carries connections from one to the other, 25 ms late each way."""

import asyncio
import sys
from collections import deque
from contextlib import suppress
from functools import partial

ONE_WAY_S = 0.025


class End(asyncio.Protocol):
    """One of a connection's two sockets."""

    def __init__(self, target=None, other=None):
        self.target, self.other, self.on_the_way = target, other, deque()

    def connection_made(self, transport):
        self.transport = transport
        if self.target:
            transport.pause_reading()
            self.connecting = asyncio.create_task(self.connect())

    async def connect(self):
        with suppress(OSError):
            _, self.other = await asyncio.get_running_loop().create_connection(partial(End, other=self), *self.target)
            return self.transport.resume_reading()
        return self.transport.close()

    def data_received(self, data):
        self.on_the_way.append(data)
        asyncio.get_running_loop().call_later(ONE_WAY_S, self.deliver)

    def deliver(self):
        data = self.on_the_way.popleft()
        if not self.other.transport.is_closing():
            self.other.transport.write(data)

    def connection_lost(self, _):
        if self.other:
            asyncio.get_running_loop().call_later(ONE_WAY_S, self.other.transport.close)


async def main():
    for route in sys.argv[1:]:
        outer, inner = (address.split(":") for address in route.split(">"))
        await asyncio.get_running_loop().create_server(partial(End, inner), *outer, backlog=4096)
    print("ready", flush=True)
    await asyncio.Future()


if __name__ == "__main__":
    asyncio.run(main())
