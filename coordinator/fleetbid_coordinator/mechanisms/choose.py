"""Finds the mechanism of a mode."""

from dataclasses import dataclass
from typing import Any

from fleetbid_common.errors import InputError
from fleetbid_common.own_code import blamed_on_user, make_own
from fleetbid_coordinator.mechanisms.interface import Mechanism, Outcome, SlotMarket
from fleetbid_coordinator.mechanisms.rounds import Greedy, Rounds
from fleetbid_coordinator.rules import IN_ONE_PROCESS, OwnMechanism, Rules

_PAPERS: dict[str, Mechanism] = {
    "greedy": Greedy(),
    "plan": Rounds(trades=False, repeats=False),
    "no-lmp": Rounds(trades=True, repeats=False),
    "no-trade": Rounds(trades=False, repeats=True),
    "all": Rounds(trades=True, repeats=True),
}


def mechanism_of(rules: Rules) -> Mechanism:
    """The built-in mechanism that the rules name, or the user's own."""
    if rules.own_mechanism:
        return _Own(rules.mode, _loaded(rules.own_mechanism))
    if rules.mode in IN_ONE_PROCESS:
        raise InputError(
            f"Mode '{rules.mode}' needs everyone's cars, so it runs only in one process: use `fleetbid run`."
        )
    # Only these two need a solver, which is slow to import.
    if rules.mode == "equilibrium":
        from fleetbid_coordinator.mechanisms.equilibrium import Equilibrium

        return Equilibrium()
    if rules.mode == "forward":
        from fleetbid_coordinator.mechanisms.forward.mode import Forward

        return Forward()
    return _PAPERS[rules.mode]


def as_of_version(mechanism: Mechanism, rules_version: int) -> Mechanism:
    """A run keeps the rules that it began with, and the first release left the mix's ties as they fell."""
    if rules_version > 1:
        return mechanism
    from fleetbid_coordinator.mechanisms.equilibrium import Equilibrium

    return Equilibrium(breaks_ties=False) if isinstance(mechanism, Equilibrium) else mechanism


def _loaded(own: OwnMechanism) -> Any:
    if not isinstance(own.source, str):
        return own.source
    mechanism = make_own("mechanism", own.source, own.folder, {}, InputError)
    if not callable(getattr(mechanism, "clear", None)):
        raise InputError(f"The mechanism '{own.source}' needs a method clear(self, market).")
    return mechanism


@dataclass(frozen=True)
class _Own:
    """A user's mechanism, whose errors come out with its file and line."""

    name: str
    mechanism: Mechanism

    def clear(self, market: SlotMarket) -> Outcome:
        what = f"The mechanism '{self.name}' failed in slot {market.slot}"
        with blamed_on_user(what, InputError):
            return self.mechanism.clear(market)
