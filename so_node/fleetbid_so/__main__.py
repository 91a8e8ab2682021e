"""The SO of a local run. Its launcher starts it."""

from fleetbid_common.rpc.child import serve_as_child
from fleetbid_so.service import build

serve_as_child(build)
