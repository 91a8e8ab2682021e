"""What a connector's stack of profiles may hold, as far as we know, and so the most that it may draw.

Beneath is its default: nothing for a transaction's first three slots, and then its share of the site. Above that is a
plan, which expires. A profile counts from before it is sent until another is accepted in its place or it has expired.
Limits are in amps on each phase, and times are on our clock.
"""

from dataclasses import dataclass, field, replace


@dataclass(frozen=True, slots=True)
class Plan:
    """A limit that expires at some time between `lasts_s` and `ends_s`, since clocks differ a little."""

    amps: float
    lasts_s: float
    ends_s: float
    outlives: bool = False
    """Whether it stays for the next car, as a TxDefaultProfile does."""


@dataclass(slots=True)
class Stack:
    """Of one connector."""

    default_amps: float = 0.0
    """The highest default that it may have. A charger that has never connected counts as nothing."""
    delay_s: float = 0.0
    """For how long the default is sure to give a new transaction nothing."""
    has_default: bool = False
    """False if it may have none of ours, and `default_amps` is then its maximum."""
    is_default_sure: bool = False
    """Whether the charger accepted just this default, and has not booted since."""
    plans: list[Plan] = field(default_factory=list)
    """Those that may be in force."""
    planned_until_s: float = 0.0
    """Until then one of the plans is sure to be in force."""
    idle_s: float = 0.0
    """No transaction that runs now, known to us or not, began before this."""
    ignores: bool = False
    """Whether its meter has shown that it accepts profiles and does not keep to them."""

    def planned_amps(self, now_s: float, *, next_car: bool = False) -> float:
        """The highest plan that may be in force, for the present car or for the next."""
        amps = 0.0
        for plan in self.plans:
            if plan.ends_s > now_s and (plan.outlives or not next_car):
                amps = max(amps, plan.amps)
        return amps

    def fallback_amps(self, horizon_s: float, *, planned_until_s: float) -> float:
        """The default's share if it may be in force at some time up to `horizon_s`, and else 0."""
        is_delayed = self.delay_s > 0 and self.idle_s + self.delay_s >= horizon_s
        return 0.0 if is_delayed or planned_until_s >= horizon_s else self.default_amps

    def lasting_amps(self, horizon_s: float) -> float:
        """The most that it may draw after `horizon_s`."""
        return max(self.default_amps, self.planned_amps(horizon_s))

    def lose_default(self, max_amps: float) -> None:
        """It may have no default of ours, and so no limit at all."""
        self.default_amps, self.delay_s = max_amps, 0.0
        self.has_default = self.is_default_sure = False

    def offer_default(self, amps: float, delay_s: float) -> None:
        """A default is about to be sent."""
        self.default_amps, self.delay_s = max(self.default_amps, amps), min(self.delay_s, delay_s)
        self.is_default_sure = False

    def accept_default(self, amps: float, delay_s: float) -> None:
        """The charger has put it in the place of the last."""
        self.default_amps, self.delay_s = amps, delay_s
        self.has_default = self.is_default_sure = True

    def offer(self, plan: Plan, now_s: float) -> None:
        """A plan is about to be sent."""
        self.plans = [each for each in self.plans if each.ends_s > now_s and each != plan] + [plan]
        self.planned_until_s = min(self.planned_until_s, plan.lasts_s)

    def withdraw(self, plan: Plan, was_offered: bool) -> None:
        """The charger did not take a plan. If the same one was offered before, it may still have that."""
        if not was_offered:
            self.plans = [each for each in self.plans if each != plan]

    def accept(self, plan: Plan) -> None:
        """The charger has put a plan in the place of any of its kind."""
        self.plans = [each for each in self.plans if each.outlives != plan.outlives] + [plan]
        self.planned_until_s = plan.lasts_s

    def drop(self, *, outliving: bool) -> None:
        """The plans of one kind are gone: cleared, or ended with their transaction."""
        self.plans = [plan for plan in self.plans if plan.outlives != outliving]

    def doubt(self, later_s: float = 0.0) -> None:
        """The plans may be lost, or may end up to `later_s` later than they were meant to."""
        self.plans = [replace(plan, ends_s=plan.ends_s + max(later_s, 0.0)) for plan in self.plans]
        self.planned_until_s = 0.0

    def shift(self, step_s: float) -> None:
        """Our clock has stepped."""
        self.plans = [replace(plan, lasts_s=plan.lasts_s + step_s, ends_s=plan.ends_s + step_s) for plan in self.plans]
        self.planned_until_s = 0.0
        self.idle_s += step_s
