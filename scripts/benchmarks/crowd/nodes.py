"""python nodes.py MARKET NAME...: these aggregators of a provisioned market, all in one process."""

import sys
import threading
from dataclasses import replace
from pathlib import Path

from fleetbid.deploy.process import party_process


def main():
    from fleetbid.deploy.settings import AggregatorSettings
    from fleetbid.deploy.tls import read_credentials
    from fleetbid.scenario.fleets import aggregator_setup
    from fleetbid.scenario.inputs import market_clock
    from fleetbid.scenario.read_context import ReadContext
    from fleetbid_aggregator.service import build
    from fleetbid_common.rpc.address import parse_address
    from fleetbid_common.rpc.dialler import Dialler
    from fleetbid_common.rpc.server import NodeServer

    built = []
    for name in sys.argv[2:]:
        settings = AggregatorSettings.read(Path(sys.argv[1], name))
        setup = aggregator_setup(settings.aggregators[0], market_clock(settings.market), Path(), ReadContext())
        # A thousand nodes would wait for one disk, and the nodes' time is not what is measured.
        node = build(replace(setup, threads=1), replace(settings.folders, synced=False))
        address = parse_address(settings.listen or settings.coordinator.address)
        built.append((NodeServer if settings.listen else Dialler, node, address, read_credentials(settings, name)))
    servers = [serve(*node, address, credentials.identity) for serve, node, address, credentials in built]
    print(len(servers), flush=True)
    threading.Event().wait()


if __name__ == "__main__":
    with party_process("aggregator", log_json=False, verbose=False):
        main()
