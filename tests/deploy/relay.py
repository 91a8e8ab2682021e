"""A TCP relay on loopback, which counts its connections and can fall silent as a broken network does."""

import select
import socket
import threading
from contextlib import suppress

from fleetbid_common.rpc.address import Address


class Relay:
    """With no `target` it hangs up at once. As a `proxy` it first answers an HTTP CONNECT, whatever that asks for.

    A `target` that is a function chooses by the client's first bytes, as a router that goes by the server name does.
    """

    def __init__(self, target=None, *, proxy=False):
        self._target, self._proxy = target, proxy
        self._listener = socket.create_server(("127.0.0.1", 0))
        self._closed = threading.Event()
        self.address = Address(*self._listener.getsockname())
        self.connections, self.silent, self.requests = 0, False, []
        self.damages = None
        """Whose next bytes get a bit flipped: "target" or "client", or nobody's."""
        self._thread = threading.Thread(target=self._accept, daemon=True)

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._closed.set()
        self._thread.join()
        self._listener.close()

    def _readable(self, *sockets):
        while not self._closed.is_set():
            yield from select.select(sockets, [], [], 0.1)[0]

    def _accept(self):
        for listener in self._readable(self._listener):
            self.connections += 1
            threading.Thread(target=self._carry, args=(listener.accept()[0],), daemon=True).start()

    def _receive(self, source):
        with suppress(ConnectionResetError):
            return source.recv(65536)

    def _carry(self, client):
        with client, suppress(OSError):
            if self._target is None:
                return
            if self._proxy:
                self.requests.append(client.recv(4096).decode().splitlines()[0])
                client.sendall(b"HTTP/1.0 200 OK\r\n\r\n")
            target = self._target(client.recv(65536, socket.MSG_PEEK)) if callable(self._target) else self._target
            with socket.create_connection(target) as server:
                for source in self._readable(client, server):
                    if not (data := self._receive(source)):
                        if self.silent:  # Nor does a hang-up get through.
                            self._closed.wait()
                        return
                    if self.damages == ("target" if source is server else "client"):
                        self.damages, data = None, data[:-1] + bytes([data[-1] ^ 1])
                    if not self.silent:
                        (server if source is client else client).sendall(data)
