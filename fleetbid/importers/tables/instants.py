"""From what a clock on the wall showed to instants.

A stamp's own offset goes first, then a column of zones, then the heading or title, the user's zone, the publisher's
custom and the scenario's zone.
"""

from dataclasses import dataclass, field

import numpy as np

from fleetbid.importers.remarks import Remarks
from fleetbid.importers.tables.cells import is_no_value
from fleetbid.importers.tables.options import flag
from fleetbid.importers.tables.stamps import Stamps
from fleetbid.importers.tables.table import Column, Table
from fleetbid.importers.tables.time_columns import says_end
from fleetbid.importers.tables.zones import (
    ZoneLabel,
    both_instants,
    fixed_zone,
    offsets_s,
    read_label,
    standard_offset_s,
    zone_in_heading,
    zone_in_title,
    zone_that_shows,
)
from fleetbid_common.arrays import Bools, Floats
from fleetbid_common.errors import InputError

REPEAT_MARKS = frozenset({"dst", "*", "x", "b"})
"""After a time, these mark the second pass through the hour that is repeated in autumn. An 'a' marks the first."""


@dataclass(frozen=True, eq=False)
class Instants:
    early_s: Floats
    """NaN where there is no stamp, or the clocks skipped it."""
    late_s: Floats
    """The same but in the repeated hour, where the stamp does not tell which pass it is."""

    @property
    def twofold(self) -> Bools:
        return self.late_s > self.early_s


@dataclass
class ZoneReader:
    """Places one table's stamps in time, and remembers the zone they turned out to be in."""

    table: Table
    remarks: Remarks
    given: str | None
    default: str | None
    custom: tuple[str, str] | None = None
    """The publisher's zone and the publisher."""
    column: Column | None = None
    """The one that names each row's zone."""
    stated: str | None = field(default=None, init=False)
    """The region that the file itself names."""
    assumed: str | None = field(default=None, init=False)

    @property
    def region(self) -> str | None:
        """The zone that the table belongs to, as far as anyone has said."""
        return self.given or self.stated or self.assumed or (self.custom[0] if self.custom else self.default)

    def home(self, wall_s: Floats, instants_s: Floats) -> str:
        """The zone to show the times in."""
        return self.region or zone_that_shows(wall_s, instants_s) or "UTC"

    def unknown_labels(self, stamps: Stamps) -> Bools:
        return stamps.zones.where(lambda text: text and not _is_mark(text) and not read_label(text, self.given))

    def instants(self, stamps: Stamps, wall_s: Floats, zone_column: Column | None = None) -> Instants:
        zone_column = zone_column or self.column
        early_s, late_s = np.full(len(wall_s), np.nan), np.full(len(wall_s), np.nan)
        waiting = np.isfinite(wall_s) & ~self.unknown_labels(stamps)
        for labels in filter(None, (stamps.zones, zone_column)):
            if labels is zone_column and _heading_offset(stamps) is not None:
                self._remember_region(labels)
                continue
            for rows, label in self._labelled(labels, waiting):
                early_s[rows], late_s[rows] = self._by_label(wall_s, rows, label, labels)
                waiting &= ~rows
        if zone_column is not None:
            self._remember_region(zone_column)
        if waiting.any():
            early_s[waiting], late_s[waiting] = self._unlabelled(stamps, wall_s, waiting)
        elif np.isfinite(early_s).any():
            self.remarks.routine(self.table.name, "times have their own UTC offset or zone")
        second = stamps.zones.where(lambda text: text.casefold() in REPEAT_MARKS)
        return Instants(np.where(second, late_s, early_s), late_s)

    def _labelled(self, labels: Column, waiting: Bools) -> list[tuple[Bools, ZoneLabel]]:
        codes: dict[ZoneLabel, list[int]] = {}
        for code, text in enumerate(labels.texts.tolist()):
            if label := read_label(text, self.given):
                codes.setdefault(label, []).append(code)
            elif labels.name and self.given is None and not is_no_value(text) and waiting[labels.codes == code].any():
                raise InputError(
                    f"{self.table.place(waiting & (labels.codes == code), labels)}: the time zone under {labels} is "
                    f"not known. Name it with {flag('timezone', 'ZONE')}."
                )
        found = [(waiting & np.isin(labels.codes, same), label) for label, same in codes.items()]
        return [(rows, label) for rows, label in found if rows.any()]

    def _remember_region(self, labels: Column) -> None:
        commonest_first = labels.texts[np.argsort(-np.bincount(labels.codes), kind="stable")[:20]]
        regions = (label.region for text in commonest_first if (label := read_label(text, self.given)))
        self.stated = next(filter(None, regions), self.stated)

    def _by_label(self, all_wall_s: Floats, rows: Bools, label: ZoneLabel, labels: Column) -> tuple[Floats, Floats]:
        wall_s = all_wall_s[rows]
        literal_s = wall_s - label.offset_s
        if label.region is None:
            return literal_s, literal_s
        self.stated = self.stated or label.region
        early_s, late_s = both_instants(wall_s, label.region)
        if np.isnan(label.offset_s):
            return early_s, late_s
        out_of_season = np.isfinite(early_s) & (literal_s != early_s) & (literal_s != late_s)
        if out_of_season.any():
            place = self.table.place(np.flatnonzero(rows)[out_of_season], labels)
            # No clock keeps summer time all winter, so that is the label of the day of export. Many keep winter time.
            if label.is_summer:
                self.remarks.warn(f"{place}: summer time is named in winter. Read as the local time of {label.region}.")
                literal_s = np.where(out_of_season, early_s, literal_s)
            else:
                self.remarks.warn(f"{place}: winter time is named in summer, and was taken at its word.")
        return literal_s, literal_s

    def _unlabelled(self, stamps: Stamps, wall_s: Floats, rows: Bools) -> tuple[Floats, Floats]:
        name = self.table.name
        offset_s = _heading_offset(stamps)
        label = _heading_label(stamps) or zone_in_title(self.table.title)
        if label and label.region is None:
            offset_s = label.offset_s
        if offset_s is not None:
            hours = f"{offset_s / 3600:+g}" if offset_s else ""
            self.remarks.routine(name, f"times are in UTC{hours}, as the file says")
            return wall_s[rows] - offset_s, wall_s[rows] - offset_s
        region, reason = self._region(stamps, label, wall_s, rows)
        self.remarks.routine(name, f"times with no UTC offset are in {region} ({reason})")
        self.assumed = region
        return both_instants(wall_s[rows], region)

    def _region(self, stamps: Stamps, label: ZoneLabel | None, wall_s: Floats, rows: Bools) -> tuple[str, str]:
        if label and label.region:
            return self._stated_region(label, label.region, wall_s[rows])
        if self.stated and not self.given:
            return self.stated, "the zone of the file's other times"
        if self.given:
            if self.custom and standard_offset_s(self.custom[0]) != standard_offset_s(self.given):
                self.remarks.warn(
                    f"{self.table.name}: looks like a file of {self.custom[1]}, whose times are in {self.custom[0]}, "
                    f"but was read in {self.given} as asked."
                )
            return self.given, "as given"
        if self.custom:
            return self.custom[0], f"the custom of {self.custom[1]}"
        if self.default:
            return self.default, "the scenario's zone, as the file names none"
        raise InputError(
            f"{self.table.place(np.flatnonzero(rows)[:1], *stamps.source)}: the time has no UTC offset, and the file "
            f"names no zone. Name it with {flag('timezone', 'ZONE')}, such as Europe/Berlin or UTC."
        )

    def _stated_region(self, label: ZoneLabel, region: str, wall_s: Floats) -> tuple[str, str]:
        """A heading's CET or EST may mean winter time all year or the local clock. The user's zone can say which."""
        if self.given and standard_offset_s(self.given) == standard_offset_s(region) and np.isfinite(label.offset_s):
            return self.given, "as given"
        self.stated = region
        fixed = fixed_zone(label.offset_s) if np.isfinite(label.offset_s) else None
        if fixed is None or label.is_summer or region.startswith("Europe"):
            return region, "as the file says"
        if np.any(offsets_s(wall_s - label.offset_s, region) != label.offset_s):
            self.remarks.warn(
                f"{self.table.name}: the file names winter time, and was read so in summer too. If its clock changes, "
                f"use {flag('timezone', region)}."
            )
        return fixed, "as the file says"


def _is_mark(text: str) -> bool:
    return text.casefold() in REPEAT_MARKS or text.casefold() == "a"


def _heading_label(stamps: Stamps) -> ZoneLabel | None:
    return next(filter(None, (zone_in_heading(column.name) for column in stamps.source)), None)


def _heading_offset(stamps: Stamps) -> float | None:
    label = _heading_label(stamps)
    return label.offset_s if label and label.region is None else None


def zone_columns(table: Table) -> tuple[Column | None, Column | None]:
    """The columns that give each row's time zone at its start and at its end. They may be the same."""
    found = sorted(table.saying("timezone|zeitzone|utcoffset", "tz"), key=says_end)
    return (found[0], found[-1]) if found else (None, None)
