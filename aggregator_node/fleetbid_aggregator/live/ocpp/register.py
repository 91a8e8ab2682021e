"""A transaction's energy, from a register that may be mislabelled, be reset, or be reported out of order."""

from dataclasses import dataclass

_RESOLUTION_WH = 100.0
"""The coarsest step of a register. A fall smaller than this is rounding."""
_MOST_UNEXPLAINED_WH = 200_000.0
"""More than a car holds. A rise so far beyond what time allows is another counter, not energy."""
_TELLING_WH = 20.0
"""Power times time must come to this much before it can tell Wh from kWh."""


@dataclass(slots=True)
class Register:
    """The energy between the earliest and the latest reading. Times are on the charger's clock."""

    first_s: float
    first_wh: float
    last_s: float
    last_wh: float
    energy_wh: float = 0.0
    scale: float = 1.0
    """What the labelled values are multiplied by."""
    first_scale: float = 1.0
    """Likewise for the first value. It is a good guess for the charger's next transaction."""
    is_scale_known: bool = False
    was_reset: bool = False

    @classmethod
    def starting(cls, time_s: float, labelled_wh: float, scale: float = 1.0) -> "Register":
        """From its first reading."""
        return cls(time_s, labelled_wh * scale, time_s, labelled_wh * scale, scale=scale, first_scale=scale)

    def read(self, time_s: float, labelled_wh: float, *, labelled_kwh: bool, max_kw: float, power_kw: float) -> str:
        """Take a reading. `power_kw` is the least power that was measured since the last one, or else 0.

        Returns what was wrong with the reading, or nothing.
        """
        has_risen = 0 < labelled_wh * self.scale - self.last_wh < _MOST_UNEXPLAINED_WH
        # A count that has risen is the later one even if the charger's clock was set back.
        if time_s < self.last_s and (self.was_reset or not has_risen):
            self._read_earlier(time_s, labelled_wh * self.scale, max_kw)
            return ""
        if labelled_wh == 0 and self.last_wh > 0:
            return ""  # A meter that is briefly out of reach reads 0. A true reset shows in the next reading.
        hours = max(time_s - self.last_s, 0.0) / 3600
        most_wh = _most_wh(max_kw, hours)
        fault = self._find_scale(labelled_wh, 0.001 if labelled_kwh else 1000.0, most_wh, power_kw * 1000 * hours)
        value_wh = labelled_wh * self.scale
        rise_wh = value_wh - self.last_wh
        if rise_wh < 0 and (rise_wh > -max(_RESOLUTION_WH, self.scale) or time_s == self.last_s):
            return fault
        if rise_wh < 0:
            fault = "its energy register was reset"
            self.was_reset = True
            rise_wh = value_wh if value_wh <= most_wh else 0.0
        elif rise_wh > most_wh + _MOST_UNEXPLAINED_WH:
            fault = "its energy register jumped by more than a car can take, which is not booked"
            rise_wh = 0.0
        self.energy_wh += rise_wh
        self.last_s, self.last_wh = time_s, value_wh
        return fault

    def _read_earlier(self, time_s: float, value_wh: float, max_kw: float) -> None:
        """Only a reading from before the first adds anything."""
        rise_wh = self.first_wh - value_wh
        if time_s < self.first_s and 0 <= rise_wh <= _most_wh(max_kw, (self.first_s - time_s) / 3600):
            self.energy_wh += rise_wh
            self.first_s, self.first_wh = time_s, value_wh

    def _find_scale(self, labelled_wh: float, other_scale: float, most_wh: float, expected_wh: float) -> str:
        """Change the scale where the label cannot be right and the other unit fits."""

        def is_possible(rise_wh: float) -> bool:
            return -_RESOLUTION_WH < rise_wh <= most_wh

        scale = other_scale if self.scale == 1 else 1.0
        factor = scale / self.scale
        fault = "" if scale == 1 else "it mislabels the unit of its energy register"
        rise_wh = labelled_wh * self.scale - self.last_wh
        if not is_possible(rise_wh) and self.last_wh > 0 and is_possible(labelled_wh * scale - self.last_wh):
            # This value is in another unit than the last: `meterStart` and `meterStop` may be right, and samples wrong.
            self.scale, self.is_scale_known = scale, True
            return fault
        if self.is_scale_known:
            return ""
        is_too_slow = expected_wh >= _TELLING_WH and 0.2 < rise_wh * factor / expected_wh < 5
        is_too_fast = rise_wh > 10 * most_wh and factor < 1
        if (is_too_slow or is_too_fast) and is_possible(rise_wh * factor):
            self._rescale(factor, scale)
            return fault
        self.is_scale_known = expected_wh >= _TELLING_WH and 0.2 < rise_wh / expected_wh < 5
        return ""

    def _rescale(self, factor: float, scale: float) -> None:
        """Every value so far was in the other unit."""
        self.first_wh *= factor
        self.last_wh *= factor
        self.energy_wh *= factor
        self.scale = self.first_scale = scale
        self.is_scale_known = True


def _most_wh(max_kw: float, hours: float) -> float:
    return 1.25 * max_kw * 1000 * hours + 2 * _RESOLUTION_WH
