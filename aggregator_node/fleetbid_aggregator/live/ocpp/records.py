"""What is kept on disk of chargers and their transactions."""

from collections import defaultdict
from dataclasses import dataclass, field
from typing import Literal

from pydantic import TypeAdapter

from fleetbid_aggregator.live.durable import Durable
from fleetbid_aggregator.live.ocpp.dialect import Unit
from fleetbid_aggregator.live.ocpp.register import Register
from fleetbid_aggregator.live.ocpp.skew import Skew
from fleetbid_aggregator.live.ocpp.stack import Stack

_CHARGER, _TRANSACTION, _COUNTER = "ocpp_charger", "ocpp_transaction", "ocpp_counter"
_NUMBERS_EPOCH_S = 1_735_689_600  # 2025, so that numbers fit a charger's 32 bits until 2093.


@dataclass(slots=True)
class ChargerRecord:
    """What has been learnt of a charger."""

    version: str = ""
    """Of OCPP. Empty if it has never connected."""
    model: str = ""
    unit: Unit | None = None
    """Of its limits, once it has said so or has accepted one."""
    top_level: int | None = None
    """The highest level that its profiles may have, once it has been asked."""
    register_scale: float = 1.0
    """What its register's values were last found to need multiplying by."""
    is_cleared: bool = False
    """Whether it is rid of the profiles that it came with."""
    left_s: float | None = None
    """When it was last heard, as of its last connection or disconnection."""
    skew: Skew = field(default_factory=Skew)
    stacks: list[Stack] = field(default_factory=list)


@dataclass(slots=True)
class Transaction:
    """A charger's transaction, which is a session of the fleet once it may charge or has charged."""

    charger: str
    number: int
    key: str
    """The charger's id for it. In 1.6 that is the number that we gave."""
    start_s: float
    start_clock_s: float | None
    """As the charger dated it."""
    start_wh: float | None = None
    connector: int = 0
    plug: int = 1
    state: Literal["unplaced", "open", "closed"] = "unplaced"
    """In 2.0.1 a transaction may begin with a tag, before its connector is known."""
    end_s: float | None = None
    tag: str = ""
    is_allowed: bool = False
    is_session: bool = False
    register: Register | None = None
    phases: list[int] = field(default_factory=list)
    """The charger's own phases that the car was seen to draw on. Empty until that is known."""
    has_fallen_back: bool = False
    """Whether it is steered by plans that stay for the next car. That car may draw on every phase, so all count."""

    @property
    def session_id(self) -> str:
        """Its name in the fleet and in the books."""
        return f"{self.charger}-{self.number}"


_CHARGERS, _TRANSACTIONS = TypeAdapter(ChargerRecord), TypeAdapter(Transaction)


class Records:
    """Reads and writes them in the aggregator's state, so that each is stored together with its session."""

    def __init__(self, durable: Durable) -> None:
        self._durable = durable
        self._last_number: int = durable.load(_COUNTER).get("transaction", 0)

    def load_chargers(self) -> dict[str, ChargerRecord]:
        """By id."""
        return {name: _CHARGERS.validate_python(row) for name, row in self._durable.load(_CHARGER).items()}

    def load_transactions(self) -> dict[str, list[Transaction]]:
        """By charger, oldest first."""
        found = map(_TRANSACTIONS.validate_python, self._durable.load(_TRANSACTION).values())
        by_charger = defaultdict(list)
        for transaction in sorted(found, key=lambda each: each.number):
            by_charger[transaction.charger].append(transaction)
        return by_charger

    def save_charger(self, charger_id: str, record: ChargerRecord) -> None:
        """As it is when the next batch is written."""
        self._durable.put(_CHARGER, charger_id, lambda: _CHARGERS.dump_python(record))

    def save(self, transaction: Transaction) -> None:
        """Likewise."""
        self._durable.put(_TRANSACTION, transaction.session_id, lambda: _TRANSACTIONS.dump_python(transaction))

    def forget_charger(self, charger_id: str) -> None:
        """Remove its row."""
        self._durable.delete(_CHARGER, charger_id)

    def forget(self, transaction: Transaction) -> None:
        """Remove its row."""
        self._durable.delete(_TRANSACTION, transaction.session_id)

    def next_number(self, now_s: float) -> int:
        """For a new transaction. It follows the clock, so that a state that is begun anew repeats no number."""
        self._last_number = max(self._last_number + 1, int(now_s) - _NUMBERS_EPOCH_S)
        self._durable.put(_COUNTER, "transaction", self._last_number)
        return self._last_number
