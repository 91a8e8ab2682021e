"""The SO of a local run. Its launcher starts it."""

from so_node.service import build
from common.rpc.child import serve_as_child

serve_as_child(build)
