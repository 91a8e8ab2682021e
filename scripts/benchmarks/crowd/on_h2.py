"""The hub with the package `h2` in place of our own HTTP/2. It does no more than this benchmark needs."""

from h2.config import H2Configuration
from h2.connection import H2Connection
from h2.events import DataReceived, RequestReceived
from h2.settings import SettingCodes

from fleetbid_coordinator.clients.dial_in import http2, listener

WINDOW = 2**24
"""As large as ours, so that flow control costs neither of the two anything."""


class Connection(http2.Connection):
    def __init__(self, *arguments):
        super().__init__(*arguments)
        self.outgoing.clear()
        self.h2 = H2Connection(H2Configuration(client_side=False))
        self.h2.initiate_connection()
        self.h2.update_settings({SettingCodes.INITIAL_WINDOW_SIZE: WINDOW})
        self.h2.increment_flow_control_window(WINDOW)
        self.pass_on()

    def pass_on(self):
        if data := self.h2.data_to_send():
            self.outgoing += data
            self._has_output()

    def pour(self, stream):
        if not stream.has_begun:
            stream.has_begun = True
            self.h2.send_headers(stream.number, [(":status", "200"), ("content-type", "application/grpc")])
        while part := stream.unsent[: self.h2.max_outbound_frame_size]:
            self.h2.send_data(stream.number, bytes(part))
            del stream.unsent[: len(part)]
        self.pass_on()

    def receive(self, data):
        for event in self.h2.receive_data(data):
            if isinstance(event, DataReceived):
                stream = self.streams[event.stream_id]
                stream.incoming += event.data
                self._deliver(stream)
            elif isinstance(event, RequestReceived):
                path = dict(event.headers)[b":path"].decode()
                self.streams[event.stream_id] = http2.Stream(self, event.stream_id, path, WINDOW)
        self.pass_on()


def install():
    listener.Connection = Connection
