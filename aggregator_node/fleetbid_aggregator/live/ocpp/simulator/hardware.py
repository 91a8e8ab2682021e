"""A simulated charger without its network: what each connector draws under its profiles, and what its meter counts."""

from collections.abc import Callable

from fleetbid_aggregator.live.ocpp.setup import ChargerSetup
from fleetbid_aggregator.live.ocpp.simulator.messages import Sample
from fleetbid_aggregator.live.ocpp.simulator.model import Outlet, Quirks
from fleetbid_aggregator.live.ocpp.simulator.profiles import ProfileStack, StoredProfile

_FIRST_REGISTER_WH = 1_234_567.0


class Hardware:
    """`now` gives the true time. The charger's own clock is ahead of that by its quirk."""

    def __init__(self, setup: ChargerSetup, quirks: Quirks, now: Callable[[], float]) -> None:
        self.setup = setup
        self.quirks = quirks
        self.now = now
        self.stack = ProfileStack(setup.volts)
        self.outlets = [Outlet(number, _FIRST_REGISTER_WH, now()) for number in range(1, setup.connectors + 1)]
        self.max_amps = setup.max_kw * 1000 / (setup.volts * setup.phases)
        if quirks.has_old_profile:
            self.stack.put(StoredProfile(7, 0, "TxDefaultProfile", 5, "A", ((0, self.max_amps, 3),)))

    def clock_s(self) -> float:
        """What its own clock shows."""
        return self.now() + self.quirks.clock_ahead_s

    def limit_amps(self, outlet: Outlet, time_s: float, *, new_car_s: float | None = None) -> float:
        """What it offers at a true time: to the car that is there, or to one that comes at `new_car_s`."""
        began_s = outlet.stay.start_s if new_car_s is None and outlet.stay else new_car_s
        if began_s is None:
            return 0.0
        if self.quirks.ignores_limits:
            return self.max_amps
        ahead_s = self.quirks.clock_ahead_s
        amps = self.stack.amps_at(outlet.number, time_s + ahead_s, began_s + ahead_s, is_new=new_car_s is not None)
        return min(amps, self.max_amps)

    def changes_s(self, outlet: Outlet, began_s: float) -> list[float]:
        """The true times at which the limit of a transaction may change."""
        ahead_s = self.quirks.clock_ahead_s
        return [clock_s - ahead_s for clock_s in self.stack.changes_s(outlet.number, began_s + ahead_s)]

    def drawn_amps(self, outlet: Outlet, time_s: float) -> list[float]:
        """On each of its phases."""
        stay, amps = outlet.stay, 0.0
        if stay is None:
            return [0.0] * self.setup.phases
        car = stay.car
        is_asleep = car.taken_kwh == 0 and time_s > stay.start_s + car.sleeps_after_s
        if stay.is_allowed and not is_asleep and car.taken_kwh < car.room_kwh:
            amps = min(self.limit_amps(outlet, time_s), car.max_amps)
        amps = amps if amps >= self.setup.min_amps - 1e-9 else 0.0
        return [amps if phase < car.phases else 0.0 for phase in range(self.setup.phases)]

    def power_kw(self) -> float:
        """What all its cars draw now."""
        return sum(sum(self.drawn_amps(outlet, self.now())) for outlet in self.outlets) * self.setup.volts / 1000

    def count(self) -> None:
        """Bring the registers up to now. It must be called before anything that changes what is drawn."""
        now_s = self.now()
        for outlet in self.outlets:
            if outlet.stay is not None:
                changes_s = [each for each in self.changes_s(outlet, outlet.stay.start_s) if each < now_s]
                for until_s in [*changes_s, now_s]:
                    self._count(outlet, until_s)
            outlet.counted_s = now_s

    def _count(self, outlet: Outlet, until_s: float) -> None:
        if outlet.stay is None or until_s <= outlet.counted_s:
            return
        car = outlet.stay.car
        power_kw = sum(self.drawn_amps(outlet, outlet.counted_s + 1e-4)) * self.setup.volts / 1000
        energy_kwh = min(power_kw * (until_s - outlet.counted_s) / 3600, car.room_kwh - car.taken_kwh)
        car.taken_kwh += energy_kwh
        outlet.register_wh += 1000 * energy_kwh
        outlet.counted_s = until_s

    def sample(self, outlet: Outlet) -> Sample:
        """Read a connector's meter."""
        self.count()
        return Sample(self.clock_s(), outlet.register_wh, self.drawn_amps(outlet, self.now()), self.setup.volts)

    def state(self, outlet: Outlet) -> str:
        """A connector's status, as in 1.6."""
        if outlet.stay is None:
            return "Preparing" if outlet.waiting_car else "Available"
        if any(self.drawn_amps(outlet, self.now())):
            return "Charging"
        return "SuspendedEV" if self.limit_amps(outlet, self.now()) > 0 else "SuspendedEVSE"

    def take(self, profile: StoredProfile) -> bool:
        """Store a profile, unless it is refused."""
        kind = "Relative" if profile.start_s is None else "Absolute"
        stay = self.outlets[profile.connector - 1].stay if 1 <= profile.connector <= len(self.outlets) else None
        if profile.purpose == "TxProfile" and (stay is None or stay.key != profile.transaction):
            return False
        is_too_low = any(0 < amps < self.setup.min_amps - 1e-9 for amps in profile.amps(self.setup.volts))
        is_refused = {kind, profile.purpose} & set(self.quirks.refuses) or profile.stack_level > self.quirks.top_level
        if is_too_low or profile.unit != self.quirks.unit or is_refused:
            return False
        self.count()
        self.stack.put(profile, on_any_connector=self.quirks.has_one_stack)
        return True
