"""A connection to one party: the coordinator's to a node, or that of a node which dials in."""

from collections.abc import Sequence

import grpc

from fleetbid_common.rpc.address import Address, Identity, certified_name

KEEPALIVE_MS = 6_000
"""Nodes permit a ping every 5 seconds. One that came sooner would have them drop the connection."""
PING_TIMEOUT_MS = 10_000
LARGEST_REQUEST_BYTES = 4 * 2**20
LARGEST_REPLY_BYTES = 128 * 2**20
"""The SO's price curves grow with aggregators times horizon, which can pass gRPC's default of 4 MiB."""

_OPTIONS: list[tuple[str, int | str]] = [
    # A connection that dies without a word is given up after a ping and its timeout, also between calls.
    ("grpc.keepalive_time_ms", KEEPALIVE_MS),
    ("grpc.keepalive_timeout_ms", PING_TIMEOUT_MS),
    ("grpc.http2.ping_timeout_ms", PING_TIMEOUT_MS),
    ("grpc.keepalive_permit_without_calls", 1),
    ("grpc.http2.max_pings_without_data", 0),
    # The default backoff grows to two minutes, for which a restarted node would go unseen.
    ("grpc.initial_reconnect_backoff_ms", 100),
    ("grpc.max_reconnect_backoff_ms", 1_000),
    ("grpc.min_reconnect_backoff_ms", 5_000),  # Despite its name, how long one attempt to connect may take.
    ("grpc.dns_min_time_between_resolutions_ms", 1_000),
    ("grpc.use_local_subchannel_pool", 1),  # A new channel does not inherit an old one's backoff.
    ("grpc.enable_retries", 0),
    ("grpc.service_config_disable_resolution", 1),
    ("grpc.max_receive_message_length", LARGEST_REPLY_BYTES),
]


def open_channel(
    party: str,
    address: Address,
    identity: Identity | None,
    *,
    use_proxy: bool = False,
    generation: int = 0,
    options: Sequence[tuple[str, int]] = (),
) -> grpc.Channel:
    """With an identity, it connects only to the holder of a certificate of `party`, of that generation or a later."""
    proxy = ("grpc.enable_http_proxy", int(use_proxy and not address.is_loopback))
    settings = list(dict([*_OPTIONS, *options, proxy]).items())
    target = f"dns:///{address}"  # Without the scheme, a host named "unix" would be taken for one.
    if identity is None:
        return grpc.insecure_channel(target, settings)
    credentials = grpc.ssl_channel_credentials(identity.authority, identity.key, identity.certificate)
    return grpc.secure_channel(
        target, credentials, [*settings, ("grpc.ssl_target_name_override", certified_name(party, generation))]
    )
