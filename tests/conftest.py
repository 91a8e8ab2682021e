import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

# The same examples on every machine, and no deadline: no test asserts a time.
settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


def pytest_addoption(parser):
    add = parser.getgroup(
        "contract", "aiming tests/contract at a node of your own (see docs/reference/protocol.md)"
    ).addoption
    add("--node-address", metavar="HOST:PORT", help="Test the node there, in place of fleetbid's own.")
    add("--node-dials-in", action="store_true", help="The suite listens at --node-address, and the node dials in.")
    add("--node-name", metavar="NAME", help="The party in its certificate. Needed with --coordinator-tls.")
    add("--coordinator-tls", metavar="DIR", help="Call with this folder's ca.crt, party.crt and party.key.")
    add("--rival-tls", metavar="DIR", help="The same of another party, whose calls the node must refuse.")
    add("--node-command", metavar="COMMAND", help="Starts the node, so that the suite can also kill and restart it.")
    add("--node-insecure", action="store_true", help="Permit plaintext to an address that is not loopback.")


@pytest.fixture(scope="session")
def real_data():
    """The folder of other people's data, which is not part of the project."""
    folder = os.environ.get("FLEETBID_REAL_DATA")
    if not folder:
        pytest.skip("FLEETBID_REAL_DATA is not set")
    return Path(folder).resolve()
