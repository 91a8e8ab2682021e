"""The aggregators on the SO's grid: those of its `node.toml`, and those that the coordinator has told it of since."""

import logging
from collections.abc import Sequence
from typing import Annotated

from pydantic import Field

from fleetbid.deploy.members import BY_FIELD, Member, Versioned, parse_stored
from fleetbid.deploy.settings import OperatorSettings
from fleetbid.scenario.inputs import market_clock
from fleetbid.scenario.live_operator import FileSources
from fleetbid.scenario.operator import Connection, connected_case, operator_setup
from fleetbid.scenario.read_context import ReadContext
from fleetbid_common.errors import DiskError, InputError, Refusal
from fleetbid_common.market import Admission
from fleetbid_so.setup import OperatorSetup

ADMITTED_FILE = "admitted.json"
"""In the SO's state, so that it can reopen a run with new members when it starts."""

log = logging.getLogger(__name__)


class _Admitted(Versioned):
    admitted: list[Annotated[Admission, BY_FIELD]] = Field(default_factory=list)


class Connections:
    """Gives the SO's set-up, with whoever is admitted."""

    def __init__(self, settings: OperatorSettings) -> None:
        self._settings, self._file = settings, settings.folders.state / ADMITTED_FILE
        self._admitted: list[Admission] = []

    def first_setup(self, context: ReadContext) -> OperatorSetup:
        """For the SO's start. The coordinator names the admitted again for each run, so their loss stops nothing."""
        setup = _setup(self._settings, [], context)
        try:
            admitted = parse_stored(_Admitted, self._file.read_bytes(), self._file, "").admitted
            setup, self._admitted = _setup(self._settings, admitted, ReadContext(source=str(self._file))), admitted
        except FileNotFoundError:
            pass
        except (InputError, OSError) as error:
            log.warning("Starting without the admitted members, until the coordinator names them again. %s", error)
        return setup

    def admit(self, admitted: Sequence[Admission]) -> OperatorSetup | None:
        """The set-up with these in place of those admitted before, or None if they are the same."""
        if list(admitted) == self._admitted:
            return None
        try:
            setup = _setup(self._settings, admitted, ReadContext(source="the admitted members"))
        except DiskError:
            raise
        except InputError as error:
            raise Refusal("FAILED_PRECONDITION", f"{error} The market's owner can admit them again.") from None
        _Admitted(admitted=list(admitted)).write(self._file)
        self._admitted = list(admitted)
        return setup


def check_connection(settings: OperatorSettings, member: Member) -> None:
    """Raises InputError if the SO could not connect this member."""
    admission = Admission(member.name, member.bus, member.price_node)
    context = ReadContext(source=f"{settings.file}, with the new member")
    if settings.market.live:
        [connected] = (each for each in with_admitted(settings, [admission]) if each.name == member.name)
        _check_live(settings, Connection(*connected), context)
    else:
        _setup(settings, [admission], context)


def _check_live(settings: OperatorSettings, connection: Connection, context: ReadContext) -> None:
    """A live market has no end up to which prices must reach, and its files may yet have to be fetched."""
    folder = settings.file.parent
    connected_case(settings.grid, [connection], folder, context)
    sources = FileSources(settings.market, settings.prices, settings.grid, folder, context.source)
    sources.check_nodes([connection])


def with_admitted(settings: OperatorSettings, admitted: Sequence[Admission]) -> list[Admission]:
    """An admitted member with no price node keeps the one that the SO's own file gives it."""
    connections = {table.name: Admission(table.name, table.bus, table.price_node) for table in settings.aggregators}
    for each in admitted:
        connections[each.name] = each._replace(
            price_node=each.price_node or connections.get(each.name, each).price_node
        )
    return list(connections.values())


def _setup(settings: OperatorSettings, admitted: Sequence[Admission], context: ReadContext) -> OperatorSetup:
    clock, connections = market_clock(settings.market), with_admitted(settings, admitted)
    return operator_setup(clock, settings.prices, settings.grid, connections, settings.file.parent, context)
