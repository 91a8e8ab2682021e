"""A stand-in for a channel, whose calls go to a node that has dialled in. With it, one suite serves both transports."""

from concurrent.futures import Future

import grpc

from fleetbid_common.rpc.status import CallFailure
from fleetbid_coordinator.clients.dial_in.hub import Hub


class Failed(grpc.RpcError):
    def __init__(self, failure):
        super().__init__(f"{failure.code.name}: {failure.details}")
        self.code, self.details = lambda: failure.code, lambda: failure.details


class _Method:
    def __init__(self, channel, path, write, read):
        self._channel, self._path, self._write, self._read = channel, path, write, read

    def __call__(self, request, timeout):
        return self.future(request, timeout).result()

    def future(self, request, timeout):
        future = Future()

        def done(result):
            try:
                if isinstance(result, CallFailure):
                    raise Failed(result)
                future.set_result(self._read(result))
            except Exception as error:
                future.set_exception(error)

        self._channel.hub.send(self._channel.party, self._path, self._write(request), timeout, done)
        return future


class DialledChannel:
    """It listens at `address`, as the holder of `identity`."""

    def __init__(self, party, address, identity):
        self.party, self.hub = party, Hub(address, identity, {party: 0})

    def unary_unary(self, path, request_serializer, response_deserializer, **_):
        return _Method(self, path, request_serializer, response_deserializer)

    def unary_stream(self, *_, **__):
        """Stubs ask for these too, but only unary calls are carried."""

    def close(self):
        self.hub.close()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.close()
