"""An aggregator of a local run. Its launcher starts it."""

from aggregator_node.planners.warm_up import warm_up
from aggregator_node.service import build
from common.rpc.child import serve_as_child

serve_as_child(build, warm_up)
