"""From a scenario to a folder for each party."""

import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from fleetbid.deploy.addresses import Reach, address_warnings, party_addresses
from fleetbid.deploy.authority import AUTHORITY_KEY_FILE, found_authority, writing
from fleetbid.deploy.node_text import aggregator_text, coordinator_text, operator_text
from fleetbid.deploy.own_data import copy_aggregator_data, copy_mechanism, copy_operator_data
from fleetbid.deploy.settings import FILE_NAME, ONE_PROCESS
from fleetbid.live.check import review_live
from fleetbid.scenario.inputs import Inputs, prepare
from fleetbid.scenario.model import Scenario
from fleetbid_common.errors import InputError, some
from fleetbid_common.market import COORDINATOR, SO
from fleetbid_common.rpc.address import Address
from fleetbid_coordinator.rules import IN_ONE_PROCESS


@dataclass(frozen=True)
class Party:
    role: str
    node_file: Path
    address: Address | None = None


@dataclass(frozen=True)
class Provisioned:
    parties: tuple[Party, ...]
    authority_key: Path
    warnings: tuple[str, ...]


def provision_market(scenario: Scenario, out: Path, days: int) -> Provisioned:
    """Every input is read first, so that no party is handed a folder that cannot start."""
    if scenario.market.mode in IN_ONE_PROCESS:
        raise InputError(f"{scenario.source}: mode '{scenario.market.mode}' {ONE_PROCESS}")
    addresses = party_addresses(scenario)
    inputs = None if scenario.market.live else prepare(scenario)
    warnings = inputs.warnings if inputs else review_live(scenario).warnings
    with writing(out), _filled_whole(out):
        found_authority(out, {party: place.host if place else None for party, place in addresses.items()}, days)
        for party, text in _node_files(scenario, inputs, addresses, out):
            (out / party / FILE_NAME).write_text(text, encoding="utf-8")
        for table in scenario.aggregators:
            if table.charger_tables:  # With their passwords.
                (out / table.name / FILE_NAME).chmod(0o600)
    coordinator, *nodes = (
        Party(name if name in (COORDINATOR, SO) else "aggregator", out / name / FILE_NAME, address)
        for name, address in addresses.items()
    )
    return Provisioned(
        (*nodes, coordinator),
        out / AUTHORITY_KEY_FILE,
        (*warnings, *address_warnings(addresses), *_planner_warnings(scenario), *_mode_warnings(scenario)),
    )


def _planner_warnings(scenario: Scenario) -> Iterator[str]:
    for table in scenario.aggregators:
        if (module := table.planner.rpartition(":")[0]) and not module.endswith(".py"):
            yield f"The planner of '{table.name}' is in the module {module}. Install that on its machine."


def _mode_warnings(scenario: Scenario) -> Iterator[str]:
    module = scenario.market.mode.rpartition(":")[0]
    if module and not module.endswith(".py"):
        yield f"The mechanism is in the module {module}. Install that on the coordinator's machine."
    silent = [f"'{table.name}'" for table in scenario.aggregators if table.share_plans is None]
    if scenario.market.mode == "forward" and silent:
        yield (
            f"Mode forward will plan no trades or congestion ahead for {some(silent)}. An owner who agrees to tell the "
            "coordinator its planned power sets share_plans = true in its own node.toml."
        )


def _node_files(
    scenario: Scenario, inputs: Inputs | None, addresses: Mapping[str, Address | None], out: Path
) -> Iterator[tuple[str, str]]:
    """Copies each party's data, and gives the text that points at it."""
    yield COORDINATOR, coordinator_text(scenario, addresses, copy_mechanism(scenario, out / COORDINATOR))
    yield (
        SO,
        operator_text(scenario, Reach(addresses[SO], addresses[COORDINATOR]), *copy_operator_data(scenario, out / SO)),
    )
    for number, table in enumerate(scenario.aggregators):
        keys = copy_aggregator_data(scenario, table, inputs.aggregators[number] if inputs else None, out / table.name)
        yield (
            table.name,
            aggregator_text(scenario.market, table, Reach(addresses[table.name], addresses[COORDINATOR]), keys),
        )


@contextmanager
def _filled_whole(folder: Path) -> Iterator[None]:
    """An empty folder, which is as it was again if filling it fails."""
    existed = folder.exists()
    if existed and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError(
            f"{folder}: exists and is not an empty folder, and no market's keys or books are ever overwritten. Give "
            "another --out. For new certificates alone, use `fleetbid renew`."
        )
    folder.mkdir(parents=True, exist_ok=existed)
    try:
        yield
    except BaseException:
        for entry in folder.iterdir():
            shutil.rmtree(entry) if entry.is_dir() else entry.unlink()
        if not existed:
            folder.rmdir()
        raise
