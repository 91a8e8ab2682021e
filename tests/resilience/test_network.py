"""A market on four hosts, which are network namespaces, with mutual TLS, packet loss and a partition that heals."""

import pytest

from tests.deploy.market import provision_here, until
from tests.resilience.markets import Gate, differences, write_congested, written_files
from tests.resilience.namespaces import network

NODES = ("so", "north", "south")


@pytest.mark.parametrize("dialling", [(), NODES], ids=["nodes listen", "nodes dial in"])
def test_a_bad_network_changes_no_file(undisturbed, tmp_path, dialling):
    with network(["coordinator", *NODES]) as hosts:
        addresses = {party: f"{host.address}:7100" for party, host in hosts.items()}
        scenario = write_congested(tmp_path, addresses=addresses, dialling=dialling)
        for node in dialling:
            hosts[node].let_nobody_in()
        gate = Gate(scenario)
        gate.shut()
        for host in hosts.values():
            host.lose_packets(percent=3)
        # The addresses exist only in the namespaces, so this process must not call them: it reads the logs.
        with provision_here(scenario, tmp_path / "market") as market:
            market.set("coordinator", deadline_seconds=86_400)
            for node in NODES:
                market.start(node, *["--schedule"] * (node != "so"), prefix=hosts[node].prefix)
            for node in NODES:
                market.wait_for_log(node, "with mutual TLS")
            market.start("coordinator", prefix=hosts["coordinator"].prefix)

            # The cut falls in the middle of a call. No reset arrives, and the call has a day to run.
            until(gate.waiting_process, "north to be at work on a call")
            assert [node for node in NODES if not hosts[node].listening_ports()] == list(dialling)
            before, own_before = market.log("coordinator"), market.log("north")
            hosts["north"].cut_off(hosts["coordinator"])
            gate.open()
            market.wait_for_log("coordinator", "Waiting for 'north'", before.count("Waiting for 'north'") + 1)
            assert "the connection has gone silent" in market.log("coordinator").removeprefix(before)
            caller, said = ("north", own_before) if dialling else ("coordinator", before)
            market.wait_for_log(caller, "its host does not answer", said.count("its host does not answer") + 1)
            assert hosts["coordinator"].dropped_packets("partition") > 0

            for host in hosts.values():
                host.heal()
            market.wait("coordinator")
            assert "'north' answers again" in market.log("coordinator")
            assert differences(written_files(market), undisturbed) == []
        assert sum(host.dropped_packets("loss") for host in hosts.values()) > 0
