"""An aggregator's contract with its customers, and its batteries' terms. The defaults are the paper's Table I."""

from dataclasses import dataclass, replace
from typing import Literal, Self

import numpy as np

from fleetbid_aggregator.sessions import Sessions
from fleetbid_common.arrays import Floats
from fleetbid_common.fingerprint import added_later

EndValue = Literal["market", "fee"]


@dataclass(frozen=True)
class Terms:
    two_way_fee: float = 0.08
    """Per kWh, for a car that may be discharged."""
    one_way_fee: float = 0.10
    stay_discount: float = 0.015
    """Off the fee, per kWh, for a registered stay of `full_discount_hours` or more. A shorter one gets its share."""
    full_discount_hours: float = 6.0
    late_penalty: bool = True
    wear_cost: float = 0.0
    """Per kWh discharged."""
    charge_efficiency: float = 0.9
    discharge_efficiency: float = 0.9
    min_soc: float = 0.0
    """For charging sessions that give none."""
    end_value: EndValue = added_later("market", released="fee")
    """What energy in a car that stays past the horizon is worth: the horizon's mean price, or the paper's fee."""
    raises_floors: bool = added_later(True, released=False)
    """A car under its minimum charges at once, and one that outlasts the run keeps what it came with."""
    owns_cars: bool = added_later(False)
    """The aggregator charges its own cars, so that nobody pays it a fee or a penalty."""

    def as_released(self) -> Self:
        """With the rules of the first release, which a run that began under them keeps."""
        return replace(self, end_value="fee", raises_floors=False)

    def fees_per_kwh(self, sessions: Sessions) -> Floats:
        """Each session's fee."""
        return self.fee_per_kwh((sessions.departure_s - sessions.arrival_s) / 3600, sessions.max_discharge_kw)

    def fee_per_kwh(self, stay_hours: Floats | float, max_discharge_kw: Floats | float) -> Floats:
        """fee = base fee − stay_discount × min(registered stay / full_discount_hours, 1)"""
        if self.owns_cars:
            return np.zeros(np.shape(stay_hours))
        base = np.where(max_discharge_kw > 0, self.two_way_fee, self.one_way_fee)
        discount: Floats = self.stay_discount * np.minimum(stay_hours / self.full_discount_hours, 1.0)
        return base - discount
