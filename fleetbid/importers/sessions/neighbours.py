"""Sessions beside the one before them of the same car and charger. That shows a charge which is stored twice."""

import numpy as np
import pandas as pd

from fleetbid.importers.tables.table import Table
from fleetbid_aggregator.sessions import Sessions
from fleetbid_common.arrays import Bools, Floats, Ints

_OF_ONE_CAR = "^(vehicleid|carid|evid|vin)$|plate"
_OF_ONE_PLUG = "^(vehicle|fahrzeug|loadpoint|ladepunkt|chargingpoint|evse|connector)(id|name|no|number)?$"
_OF_CAR_OR_CHARGER = (
    "vehicle|fahrzeug|^vin$|plate|^(car|ev|user|driver|cp)(id|name)?$|rfid|idtag|connector|evse|outlet|^port"
    "|^(charger|station|chargepoint|chargingpoint|chargebox|ladepunkt|loadpoint|wallbox)(id|name|no|number)?$"
)
_SAME_TIME_S = 60


class Neighbours:
    """A log's sessions in the order of car, charger and arrival. `rows` are their places in the table."""

    def __init__(self, table: Table, rows: Ints, sessions: Sessions, energy_kwh: Floats) -> None:
        self._columns = table.saying(_OF_CAR_OR_CHARGER)[:6]
        who = np.zeros(len(sessions), np.int64)
        for column in self._columns:
            who = pd.factorize(who * len(column.texts) + column.codes[rows])[0].astype(np.int64)
        order = self._order = np.argsort((who << 34) + sessions.arrival_s)
        self._who, self._kwh = who[order], energy_kwh[order]
        self._came_s, self._left_s = sessions.arrival_s[order], sessions.actual_departure_s[order]
        self._pause_s = np.where(np.diff(self._who) == 0, self._came_s[1:] - self._left_s[:-1], np.nan)

    def repeats(self) -> Bools:
        """Of two sessions that seem to be one charge, the one further down the table."""
        order, found = self._order, np.zeros(len(self._order), bool)
        pairs = [(np.flatnonzero(self._overlapping() | self._with_same_energy()), 1)]
        for first, apart in (*pairs, *((self._arriving_together(apart), apart) for apart in (1, 2, 3))):
            found[np.maximum(order[first], order[first + apart])] = True
        return found

    def going_on(self) -> Bools:
        """Sessions that start soon after another, with its energy and a little more."""
        kwh, found = self._kwh, np.zeros(len(self._order), bool)
        soon = (self._pause_s >= 0) & (self._pause_s < 3600)
        found[self._order[1:]] = soon & (kwh[1:] >= kwh[:-1]) & (kwh[1:] < 2 * kwh[:-1])
        return found

    def _arriving_together(self, apart: int) -> Ints:
        came_s, left_s, kwh = self._came_s, self._left_s, self._kwh
        first = np.flatnonzero(came_s[apart:] - came_s[:-apart] <= _SAME_TIME_S)
        tolerance_kwh = 0.01 * kwh[first] if self._columns else np.minimum(0.01 * kwh[first], 0.0051)
        later = first + apart
        alike = (np.abs(kwh[later] - kwh[first]) <= tolerance_kwh) & (np.abs(left_s[later] - left_s[first]) <= 60)
        if self._columns:
            alike = (alike | (came_s[later] == came_s[first])) & (self._who[later] == self._who[first])
        return np.compress(alike, first)

    def _overlapping(self) -> Bools:
        overlaps = self._pause_s < -600
        # 'Vehicle' may be a model and 'Connector' a type of plug, but then many stays overlap.
        pattern = f"{_OF_ONE_CAR}|{_OF_ONE_PLUG}" if overlaps.sum() <= max(1, len(overlaps) / 20) else _OF_ONE_CAR
        return overlaps & any(column.says(pattern) for column in self._columns)

    def _with_same_energy(self) -> Bools:
        """Where energies differ from row to row, two stays that touch do not have the same by chance."""
        touching = (self._pause_s if self._columns else np.abs(self._pause_s)) <= _SAME_TIME_S
        same = (np.abs(np.diff(self._kwh)) < 1e-6) & (self._kwh[1:] > 1)
        return touching & same & bool(3 * same.sum() <= len(self._kwh))
