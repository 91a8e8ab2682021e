"""The paper's check of optimality: Fig. 4 beside the central model, on the same cars and prices."""

import logging
from collections.abc import Sequence
from contextlib import closing, suppress
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from fleetbid.central.fleets import announce, problems_of, time_limit_s
from fleetbid.central.model import solve_exact, solve_relaxed
from fleetbid.local.folder import RunFolder
from fleetbid.local.nodes import nodes_in_process
from fleetbid.local.progress import watching
from fleetbid.running import in_mode, read_inputs
from fleetbid.scenario.inputs import Inputs
from fleetbid.scenario.memory import check_memory
from fleetbid.scenario.model import Scenario
from fleetbid_aggregator.node import Aggregator
from fleetbid_common.errors import InputError
from fleetbid_common.market import COORDINATOR, Quote
from fleetbid_coordinator.auction import grid_prices
from fleetbid_coordinator.coordinator import Coordinator, new_run_id
from fleetbid_coordinator.mechanisms.choose import mechanism_of
from fleetbid_coordinator.mechanisms.interface import Outcome, SlotMarket
from fleetbid_coordinator.outcomes import settle
from fleetbid_coordinator.questions import QuestionedMarket

_LEAST_TIME_LIMIT_S = 30.0
_BUSY_SHARE = 0.1
"""Of the most cars that are ever plugged in. A slot with fewer says little, and is sampled only if need be."""

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class SlotGap:
    """Three profits over one slot's horizon, of all aggregators together."""

    slot: int
    time: str
    heuristic: float
    """Of Fig. 4's plans, with what its trades save."""
    exact: float
    relaxed: float
    bound: float | None = None
    """If the exact model hit its time limit, its optimum lies between `exact` and this."""


class _AllSampled(Exception):
    """The rest of the run is not needed."""


def measure_gap(
    scenario: Scenario | str | Path,
    *,
    evs: int | None = None,
    hours: float | None = None,
    samples: int = 8,
    progress: bool = False,
) -> list[SlotGap]:
    """Run a scenario in mode `all`, in this process, and solve the central models in `samples` of its slots."""
    if samples < 1:
        raise InputError(f"--samples: {samples} is out of range. Give at least 1.")
    inputs, _ = read_inputs(scenario, mode="all", evs=evs, hours=hours)
    check_memory(in_mode(inputs, "central"), in_process=True)
    announce(inputs)
    with TemporaryDirectory(prefix="fleetbid-") as path:
        folder = RunFolder(Path(path), synced=False)
        with nodes_in_process(inputs, folder) as (operator, aggregators):
            sampler = _Sampler(inputs, aggregators, _sampled_slots(inputs, samples))
            own = folder.of(COORDINATOR)
            coordinator = Coordinator(inputs.market, operator, aggregators, own, mechanism=sampler, in_process=True)
            title = f"Sampling {len(sampler.slots)} slots."
            with suppress(_AllSampled), closing(coordinator), watching(title, show=progress) as watch:
                coordinator.run(new_run_id(), watch)
    return sampler.gaps


class _Sampler:
    """Mode `all`, which is measured in some of its slots."""

    def __init__(self, inputs: Inputs, aggregators: Sequence[Aggregator], slots: set[int]) -> None:
        self._clock, self._aggregators, self.slots = inputs.market.clock, aggregators, slots
        self._mechanism = mechanism_of(inputs.market.rules)
        self.gaps: list[SlotGap] = []

    def clear(self, market: SlotMarket) -> Outcome:
        assert isinstance(market, QuestionedMarket)
        outcome = self._mechanism.clear(market)
        if market.slot in self.slots:
            self.gaps.append(_measure(market, outcome, self._aggregators, self._clock.label(market.slot)))
        if len(self.gaps) == len(self.slots):
            raise _AllSampled
        return outcome


def _sampled_slots(inputs: Inputs, samples: int) -> set[int]:
    clock = inputs.market.clock
    change = np.zeros(clock.slots + 1)
    for sessions in (setup.sessions() for setup in inputs.aggregators):
        first = np.clip(clock.round_up(sessions.arrival_s), 0, clock.slots)
        gone = clock.round_down(np.minimum(sessions.departure_s, sessions.actual_departure_s))
        np.add.at(change, first, 1)
        np.add.at(change, np.clip(gone, first, clock.slots), -1)
    plugged_in = change.cumsum()[:-1]
    busy = np.flatnonzero(plugged_in > _BUSY_SHARE * plugged_in.max())
    candidates = busy if len(busy) >= samples else np.sort(np.argsort(-plugged_in, kind="stable")[:samples])
    middles = (np.arange(len(candidates[:samples])) + 0.5) * len(candidates) / len(candidates[:samples])
    return set(candidates[middles.astype(int)].tolist())


def _measure(slot_market: QuestionedMarket, outcome: Outcome, aggregators: Sequence[Aggregator], time: str) -> SlotGap:
    commitments = settle(slot_market, outcome).commitments
    settlements = [each.settlement for each in commitments]
    quotes = [Quote(each.buy_price_per_mwh, each.sell_price_per_mwh) for each in settlements]
    problems = problems_of(aggregators, slot_market, quotes)
    trades_kw = np.array([each.trade_kw for each in settlements])
    plans = []
    for aggregator, (outlook, (share,), _, _) in zip(aggregators, commitments, strict=True):
        with aggregator.planning(slot_market.step, outlook) as slot_plans:
            plans.append(slot_plans.plan(share.quote))
    saved = float(grid_prices(trades_kw, quotes) @ trades_kw) * slot_market.slot_hours / 1000
    heuristic = saved - sum(problem.cost(plan) for problem, plan in zip(problems, plans, strict=True))
    limit_s = time_limit_s(slot_market, problems, _LEAST_TIME_LIMIT_S)
    exact, relaxed = solve_exact(problems, limit_s, lambda: plans), solve_relaxed(problems, limit_s)
    if exact.bound is not None:
        log.warning(
            "%s",
            f"Slot {slot_market.step.slot}: the exact model hit its time limit of {limit_s:g} s. Its optimum lies "
            f"between {exact.profit:,.3f} and the bound {exact.bound:,.3f}.",
        )
    return SlotGap(slot_market.step.slot, time, heuristic, exact.profit, relaxed.profit, exact.bound)
