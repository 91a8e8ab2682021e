"""The SO of a local run. Its launcher starts it."""

from common.rpc.child import serve_as_child
from so_node.service import build

serve_as_child(build)
