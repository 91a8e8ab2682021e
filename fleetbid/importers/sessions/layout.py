"""A charging log's columns, found by their meaning."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from fleetbid.importers.remarks import NotTheTableError, Remarks
from fleetbid.importers.sessions.amounts import LARGEST_CAR_KWH, as_written
from fleetbid.importers.sessions.durations import is_duration
from fleetbid.importers.sessions.options import LogOptions
from fleetbid.importers.tables.numbers import NumberReader, is_number, unit_in_cells
from fleetbid.importers.tables.options import flag
from fleetbid.importers.tables.stamps import has_clock, is_bare_clock, read_stamps
from fleetbid.importers.tables.table import Column, Table
from fleetbid.importers.tables.time_columns import (
    clock_columns,
    date_columns,
    is_absolute,
    says_end,
    says_start,
    shows_time_of_day,
)
from fleetbid_common.errors import InputError, some

When = tuple[Column, ...]
"""A column of stamps, or one of dates and one of times of day."""

_Meaning = Callable[[Column], int]

_PLUGS_IN = r"arriv|plug(ged)?in|(?<!dis)connect(?!or)|ankunft|einsteck|checkin|(park\w*|session)start"
_PLUGS_OUT = r"depart|plug(ged)?out|unplug|disconnect|abfahrt|aussteck|checkout|leave|(park\w*|session)end"
_PLANNED = "request|plann|register|expect|estimat|desired|schedul|target"
_OF_CHARGING = r"charg(e|ing)|power|lade(zeit|dauer)|active"
_OF_BOOKS = "modified|updated|invoice|billing|payment|export|reserv"
_NO_ENERGY = (
    f"{_PLANNED}|capacity|batter|price|cost(?!ed)|fee|tariff|per|rate|saving|ghg|co2|eur|usd|preis|kosten|soc|max|avg"
    "|average|mean|cumul|start|begin|stop|initial|final|end(?!e)|discharg|export|type|source|peak|unit|id$|km|mile|percent"
)
OF_READINGS = (
    "zahlerstand|meterstand|reading|register|index|matarst|malerst|lectura|lettura|releve|lifetime|counter|compteur"
    "|conta[td]or"
)
_SOC = "soc(?!ket|i)|stateofcharge|batterylevel|ladestand|ladezustand"
_NAME_THE_ENERGY = f"{flag('energy_column')}, or two readings of a meter as BEFORE+AFTER"
_SESSION = "session|transaction|transaktion|event|cdr|ladevorgang|charge|charging|record"


@dataclass(frozen=True, kw_only=True)
class Layout:
    is_plain: bool
    """A plain file is the user's own, so a bad row is an error. A log's bad rows are left out and counted."""
    session_id: Column | None
    arrival: When
    departure: When
    """When the car left. Empty where the log has only a duration."""
    registered: When
    """When the driver said it would."""
    duration: Column | None
    energy: tuple[Column, ...]
    """One column, or a meter's readings before and after."""
    readings: tuple[Column, ...] = ()
    """A meter's readings before and after, beside a column of energy."""
    other_energies: tuple[Column, ...] = ()
    """Columns that might have been the energy."""
    unknown_numbers: tuple[Column, ...] = ()
    """Columns of numbers whose headings do not speak against an energy."""
    capacity: Column | None
    arrival_soc: Column | None
    required_soc: Column | None
    min_soc: Column | None
    charge_power: Column | None
    discharge_power: Column | None

    def __str__(self) -> str:
        roles = {
            "ids": [self.session_id],
            "arrival": self.arrival,
            "departure": self.departure,
            "registered departure": self.registered,
            "duration": [None if self.departure else self.duration],
            "energy": self.energy,
            "capacity": [self.capacity],
            "SoC": [self.arrival_soc, self.required_soc],
            "power": [self.charge_power, self.discharge_power],
        }
        found = {role: " and ".join(str(column) for column in columns if column) for role, columns in roles.items()}
        return "; ".join(f"{role} from {columns}" for role, columns in found.items() if columns)


def layout_of(table: Table, options: LogOptions) -> Layout:
    named = (options.arrival_column, options.departure_column, options.duration_column, options.energy_column)
    return (None if any(named) else _plain(table, options)) or _log(table, options)


def _plain(table: Table, options: LogOptions) -> Layout | None:
    arrival, departure, arrival_soc, required_soc = map(
        table.find, ("arrival", "departure", "arrival_soc", "required_soc")
    )
    if not (arrival and departure and arrival_soc and required_soc):
        return None
    capacity = table.find("capacity_kwh") or _capacity(table)
    if capacity is None and _energy(table, None, _readings(table)):
        return None
    actual = table.find("actual_departure")
    return Layout(
        is_plain=True,
        session_id=table.find(options.id_column or "session_id") or _session_id(table, options.id_column),
        arrival=(arrival,),
        departure=(actual or departure,),
        registered=(departure,) if actual else (),
        duration=None,
        energy=(),
        capacity=capacity,
        arrival_soc=arrival_soc,
        required_soc=required_soc,
        min_soc=table.find("min_soc"),
        charge_power=table.find(options.power_column or "max_charge_kw") or _power(table, options.power_column),
        discharge_power=table.find("max_discharge_kw") or _first(_numeric(table, "discharg.*(kw$|power)")),
    )


def _log(table: Table, options: LogOptions) -> Layout:
    arrival, departure, registered = _times(table, options)
    duration = _duration(table, options.duration_column, [*arrival, *departure, *registered])
    if options.duration_column and not options.departure_column:
        departure = ()
    if not (departure or duration):
        departure, registered = registered, ()
    if not (departure or duration):
        raise _lacks(table, "departures or durations", f"{flag('departure_column')} or {flag('duration_column')}")
    socs = _numeric(table, _SOC)
    arrival_soc = _first([c for c in socs if says_start(c) or c.says(f"{_PLUGS_IN}|initial|before")])
    after = [c for c in socs if says_end(c) or c.says(f"{_PLUGS_OUT}|final|after|required|{_PLANNED}")]
    required_soc = _first(sorted((c for c in after if c is not arrival_soc), key=lambda c: c.says(_PLANNED)))
    readings = _readings(table)
    energy = _energy(table, options.energy_column, readings)
    if not energy and not (arrival_soc and required_soc):
        raise _lacks(table, "the energy charged, nor two 'arrival_soc' and 'required_soc'", _NAME_THE_ENERGY)
    return Layout(
        is_plain=False,
        session_id=_session_id(table, options.id_column),
        arrival=arrival,
        departure=departure,
        registered=registered,
        duration=duration,
        energy=energy,
        readings=readings if len(energy) == 1 and not options.energy_column else (),
        other_energies=() if options.energy_column else tuple(c for c in _energies(table, readings) if c not in energy),
        unknown_numbers=() if options.energy_column else tuple(c for c in _numeric(table, ".") if not _is_no_energy(c)),
        capacity=_capacity(table),
        arrival_soc=arrival_soc,
        required_soc=required_soc,
        min_soc=_first([column for column in socs if column.says("^min|min(imum)?$")]),
        charge_power=_power(table, options.power_column),
        discharge_power=_first(_numeric(table, "discharg.*(kw$|power)")),
    )


def _lacks(table: Table, what: str, flags: str) -> NotTheTableError:
    return NotTheTableError(
        f"{table.name}: no column holds {what}. Its columns are {table.headings}. "
        f"Add one, or if it is there, name it with {flags}."
    )


def _first(columns: Sequence[Column]) -> Column | None:
    return columns[0] if columns else None


def _numeric(table: Table, pattern: str, words: str = "") -> list[Column]:
    return [column for column in table.saying(pattern, words) if column.mostly(is_number)]


def _arrives(column: Column) -> int:
    """How surely a heading means the arrival. The start of charging may come later, so it is second best."""
    if column.says(_PLANNED) or _leaves(column):
        return 0
    if column.says(_PLUGS_IN, "in"):
        return 4
    return (
        (2 if column.says(_OF_CHARGING) else 3)
        if says_start(column)
        else int(column.says("created|^(cree|erstellt|cread|creat)"))
    )


def _leaves(column: Column) -> int:
    if column.says(_PLANNED) or says_start(column):
        return 0
    if column.says(_PLUGS_OUT, "out"):
        return 4
    return (
        (2 if column.says(_OF_CHARGING) else 3)
        if says_end(column)
        else int(column.says("done|complet|closed|^(termin|finaliz)"))
    )


def _times(table: Table, options: LogOptions) -> tuple[When, When, When]:
    dates = [column for column in date_columns(table) if not column.says(_OF_BOOKS)]
    clocks = [column for column in clock_columns(table) if not _is_length_of_time(table, column)]
    if not any(map(has_clock, dates)):
        clocks = clocks or [c for c in table.saying("time$") if (_arrives(c) or _leaves(c)) and c.mostly(is_bare_clock)]
    unlabelled = [c for c in dates if not (_arrives(c) or _leaves(c) or c.says(_PLANNED))]
    arrival = _named(table, options.arrival_column, "arrival_column") or _best(dates, clocks, _arrives)
    departure = _named(table, options.departure_column, "departure_column") or _best(dates, clocks, _leaves)
    if not arrival and (len(unlabelled) == 1 or (len(unlabelled) == 2 and not departure)):
        arrival, departure = _by_position(unlabelled, departure)
    if not arrival:
        raise _lacks(table, "arrivals", flag("arrival_column"))
    shared = unlabelled or [column for column in dates if _arrives(column)]
    arrival = _completed(table, arrival, shared, clocks, _arrives, "arrival_column")
    departure = departure and _completed(table, departure, list(arrival[:1]), clocks, _leaves, "departure_column")
    planned = [column for column in dates if column.says(_PLANNED) and (column.says(_PLUGS_OUT) or says_end(column))]
    return arrival, departure, tuple(column for column in planned[:1] if column not in departure)


def _is_length_of_time(table: Table, column: Column) -> bool:
    """'Connection time' is a time of day beside a 'Disconnection time', and else the time spent connected."""
    if column.says("connect") and not (says_start(column) or says_end(column) or table.saying("disconnect")):
        return True
    return column.says("duration|dauer|^timeto[a-z]|^timeplugged|^pluggedintime")


def _named(table: Table, names: str | None, option: str) -> When:
    return tuple(table.all_named(names, option)[:2]) if names else ()


def _best(dates: list[Column], clocks: list[Column], meaning: _Meaning) -> When:
    meant = [column for column in (*dates, *clocks) if meaning(column)]

    def merit(column: Column) -> tuple[bool, int, bool, bool]:
        whole = column in dates and has_clock(column)
        return whole and meaning(column) > 1, meaning(column), column in dates, whole and is_absolute(column)

    return (max(meant, key=merit),) if meant else ()


def _by_position(unlabelled: list[Column], departure: When) -> tuple[When, When]:
    """Of two columns of times that do not say which is which, the later is the departure."""
    if len(unlabelled) == 1:
        return (unlabelled[0],), departure
    if not all(map(has_clock, unlabelled)):
        return (), ()
    one_s, other_s = (read_stamps(column).wall_s("dmy") for column in unlabelled)
    first, second = unlabelled[:: -1 if (one_s > other_s).sum() > (one_s < other_s).sum() else 1]
    return (first,), (second,)


def _completed(
    table: Table, when: When, dates: list[Column], clocks: list[Column], meaning: _Meaning, option: str
) -> When:
    """A lone date gets its time of day from another column, and a lone time of day its date."""
    if len(when) == 2:
        return when
    column = when[0]
    if column in clocks or column in clock_columns(table):
        if dates:
            return dates[0], column
    elif has_clock(column):
        return when
    elif own := [c for c in clocks if meaning(c)] or [
        c for c in clocks if meaning is _arrives and c.says("^time|zeit$")
    ]:
        return column, max(own, key=meaning)
    elif shows_time_of_day(column):
        return when
    raise InputError(
        f"{table.name}: {column} does not hold both a date and a time of day. "
        f"Name a column that does, or two, with {flag(option, 'DATE+TIME')}."
    )


def _duration(table: Table, named: str | None, taken: Sequence[Column]) -> Column | None:
    if named:
        return table.named(named, "duration_column")
    lasting = "duration|dauer|duree|duur|varighet|dwell|elapsed|length|stay|^(hours|minutes|seconds)"
    timed = r"(connect\w*|plug\w*|park\w*|total|session|charg\w*|stand|lade)(time|zeit|h(ou)?rs|min)"
    timed += "|^time(connect|plug|park)"
    found = [
        column
        for column in table.saying(f"{lasting}|{timed}")
        if column not in taken
        and column.mostly(is_duration)
        and not column.says(f"idle|{_PLANNED}|start|end$|fee|cost")
    ]
    # The car stays on after it has charged.
    return _first(sorted(found, key=lambda c: (c.says(_OF_CHARGING), not c.says("total|connect|plug|park"))))


def _energies(table: Table, readings: Sequence[Column]) -> list[Column]:
    meaning = "[km]wh|energ[iy]|consum|verbrauch|lademenge|volume|usage|delivered|forbru|^demand$"
    found = [column for column in _numeric(table, meaning, "wh") if not _is_no_energy(column)]
    found = found or [
        c for c in table.columns if re.fullmatch("[kKM]?[Ww][Hh]", unit_in_cells(c)) and not _is_no_energy(c)
    ]
    return [column for column in found if column not in readings]


def _energy(table: Table, named: str | None, readings: tuple[Column, ...]) -> tuple[Column, ...]:
    if named:
        return tuple(table.all_named(named, "energy_column")[:2])
    found = _energies(table, readings)
    found = [column for column in found if not column.says(f"{OF_READINGS}|metertotal|totalmeter")] or found
    # A field inside a JSON record's own list, with a dotted name, holds only the last of the session's parts.
    depths = [len(re.findall(r"\w\.(?=\w)", column.name)) for column in found]
    found = [column for column, depth in zip(found, depths, strict=True) if depth == min(depths)]
    for pattern in ("deliver|total|gesamt", "charged|consum", "kwh"):
        found = [column for column in found if column.says(pattern)] or found
    if len(found) > 1:
        raise InputError(f"{table.name}: {some(found)} may each be the energy. Name one with {flag('energy_column')}.")
    return tuple(found) or readings


def _readings(table: Table) -> tuple[Column, ...]:
    """A meter's readings before and after: by their headings, as one goes on where the other ended, or by size."""
    meters = _numeric(table, f"(?<!odo)(?<!kilo)meter|{OF_READINGS}|(start|stop)value|[km]wh|energ[iy]", "wh")
    meters = [c for c in meters if not c.says(f"{_SOC}|odometer|kilometer|batter|price|cost|{_PLANNED}", "km %")][:12]
    before = _first([c for c in meters if says_start(c) or c.says("ini[tzc]ial|before|vorher", "vor old alt")])
    after = [c for c in meters if says_end(c) or c.says("final|after|nachher", "nach new neu")]
    last = _first([column for column in after if column is not before])
    if before and last:
        return before, last
    for one, other in combinations(meters, 2):
        shared = set(one.texts[:1000].tolist()) & set(other.texts[:1000].tolist())
        differ = all(one.cell(row) != other.cell(row) for row in range(min(len(table), 3)))
        if differ and len(shared) >= 2 and 3 * len(shared) >= 2 * min(len(table), 1000):
            return one, other
    return next((pair for pair in combinations(meters, 2) if _are_too_large_for_charges(table, *pair)), ())


def _are_too_large_for_charges(table: Table, one: Column, other: Column) -> bool:
    """Whether two columns in kWh hold more than a car takes, and always lie one charge apart."""
    if not (one.says("kwh") and other.says("kwh")):
        return False
    first, second = (as_written(NumberReader(table, None, Remarks()), column) for column in (one, other))
    rises = np.abs(second - first)[first > LARGEST_CAR_KWH]
    one_way = min((second > first).sum(), (second < first).sum()) <= len(rises) // 20
    return bool(one_way and 2 * ((rises > 0) & (rises < LARGEST_CAR_KWH / 2)).sum() > len(table))


def _is_no_energy(column: Column) -> bool:
    return column.says(_NO_ENERGY, "kw min minutes hours %")


def _capacity(table: Table) -> Column | None:
    found = sorted(_numeric(table, "capacity|kapazit|batterysize|batterykwh"), key=lambda c: not c.says("wh"))
    return _first([c for c in found if not c.says("station|charger|site|grid|remaining", "kw ah")])


def _power(table: Table, named: str | None) -> Column | None:
    if named:
        return table.named(named, "power_column")
    found = _numeric(table, "power|leistung|pmax", "kw")
    return _first(
        [c for c in found if not c.says("avg|average|mean|durchschn|discharg|factor|consum|usage|id$|[km]wh|min(?!al)")]
    )


def _session_id(table: Table, named: str | None) -> Column | None:
    if named:
        return table.named(named, "id_column")
    patterns = (f"^(charging|plugin|ev)?({_SESSION})s?(id|no|nr|number|nummer|pk|ref)$", "^id$")
    found = [column for pattern in patterns for column in table.saying(pattern)]
    found += table.saying("^(charging)?(session|event|transaction)$|^objectid$")
    return _first([column for column in found if 2 * len(column.texts) > len(table) or column.key == "sessionid"])
