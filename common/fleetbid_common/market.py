"""What the parties say to each other. The `.proto` files describe each of these, field by field."""

from dataclasses import dataclass
from typing import Literal, NamedTuple, TypeVar

from fleetbid_common.arrays import Floats
from fleetbid_common.clock import Clock
from fleetbid_common.version import PROTOCOL_VERSION

COORDINATOR = "coordinator"
SO = "so"

ZERO_KW = 1e-6
"""A fleet's power under this is rounding, and counts as none."""

Role = Literal["aggregator", "so"]
Price = TypeVar("Price", float, Floats)


def spread_per_mwh(market_price_per_mwh: Price, sell_ratio: float) -> Price:
    """How much less the grid pays than it charges: (1 − sell_ratio) |m|."""
    return (1 - sell_ratio) * abs(market_price_per_mwh)


def snap_to_zero(power_kw: float) -> float:
    return 0.0 if abs(power_kw) < ZERO_KW else float(power_kw)


def same_power(power_kw: float, cleared_kw: float) -> bool:
    """Whether a commit carries out the power that the market cleared, as closely as the contract asks."""
    return abs(power_kw - cleared_kw) <= 1e-3 + 1e-6 * abs(cleared_kw)


class Participant(NamedTuple):
    name: str
    bus: int


class Admission(NamedTuple):
    """An aggregator that has joined the market, as the SO is told of it."""

    name: str
    bus: int
    price_node: str | None = None


class Step(NamedTuple):
    run_id: str
    slot: int


@dataclass(frozen=True)
class Run:
    """A run, as one node is told of it."""

    run_id: str
    party: str
    clock: Clock
    horizon_slots: int
    mode: str
    participants: tuple[Participant, ...]
    protocol_version: int = PROTOCOL_VERSION

    def horizon_at(self, slot: int) -> int:
        return min(self.horizon_slots, self.clock.slots - slot)


@dataclass(frozen=True)
class Description:
    party: str
    role: Role
    protocol_version: int
    software_version: str
    clock: Clock
    participants: tuple[Participant, ...]
    run_id: str
    next_slot: int


class Quote(NamedTuple):
    """Names a plan, by the current slot's prices."""

    buy_price_per_mwh: float
    sell_price_per_mwh: float
    greedy: bool = False


class HorizonQuote(NamedTuple):
    """Names a plan, by the prices of every slot of the horizon."""

    buy_prices_per_mwh: tuple[float, ...]
    sell_prices_per_mwh: tuple[float, ...]


class Outlook(NamedTuple):
    market_prices_per_mwh: tuple[float, ...]
    sell_ratio: float

    def quote(self, adder_per_mwh: float = 0.0) -> Quote:
        """The current slot's grid prices."""
        market = self.market_prices_per_mwh[0]
        return Quote(market + adder_per_mwh, market + adder_per_mwh - spread_per_mwh(market, self.sell_ratio))


class Offer(NamedTuple):
    power_kw: float
    relative_cost: float


class HorizonOffer(NamedTuple):
    """A plan's power in every slot, and its cost without the energy bills, less that of the plan at market prices."""

    powers_kw: Floats
    relative_cost: float


class PlannedLoad(NamedTuple):
    """Each aggregator's power in a slot of the horizon, which goes by its number in the run."""

    slot: int
    powers_kw: Floats


class Share(NamedTuple):
    quote: Quote | HorizonQuote
    weight: float


class Settlement(NamedTuple):
    buy_price_per_mwh: float
    sell_price_per_mwh: float
    trade_kw: float = 0.0
    trade_price_per_mwh: float = 0.0


class Commitment(NamedTuple):
    outlook: Outlook
    shares: tuple[Share, ...]
    settlement: Settlement
    power_kw: float | None
    """None if the slot was cleared without this aggregator."""


@dataclass(frozen=True, eq=False)
class LoadPricing:
    """The SO's answer, with an entry an aggregator."""

    lmps_per_mwh: Floats
    base_lmps_per_mwh: Floats
    cost_per_hour: float
    base_cost_per_hour: float
    overload_mw: float

    @property
    def adders_per_mwh(self) -> Floats:
        return self.lmps_per_mwh - self.base_lmps_per_mwh
