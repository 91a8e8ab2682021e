"""An aggregator of a local run. Its launcher starts it."""

from fleetbid_aggregator.planners.warm_up import warm_up
from fleetbid_aggregator.service import build
from fleetbid_common.rpc.child import serve_as_child

serve_as_child(build, warm_up)
