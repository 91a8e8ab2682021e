"""Series in files that change while a live market runs, and may be half written at any moment."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fleetbid.importers.series.series import Series, Steps
from fleetbid.scenario.read_context import input_paths
from fleetbid_common.arrays import Floats
from fleetbid_common.clock import Clock
from fleetbid_common.errors import InputError
from fleetbid_common.wall_clock import DAY_S

_OLDEST_S = 30 * DAY_S
"""Of many files, one that was written this long before the newest is not read, so that a start stays quick."""
_FEW_FILES = 40

log = logging.getLogger(__name__)


class _File(NamedTuple):
    stamp: tuple[int, int]
    """When it was written, and its size."""
    series: Series | None
    """The last content that could be read."""
    trouble: str


class WatchedSeries:
    """Each file is read by itself, so one that is broken hides no other. Where they overlap, the newest counts."""

    def __init__(self, names: Sequence[str], folder: Path, where: str, read: Callable[[Path], Series]) -> None:
        self._names, self._folder, self._where, self._read = names, folder, where, read
        self._files: dict[Path, _File] = {}
        self.troubles: list[str] = []
        """Why files could not be read."""

    @property
    def series(self) -> list[Series]:
        """The files' contents, the newest last."""
        return [file.series for file in sorted(self._files.values(), key=lambda file: file.stamp) if file.series]

    def refresh(self, *, quiet: bool = False) -> None:
        """Read the files that have changed."""
        stamps, troubles = self._stamps()
        for path, stamp in stamps.items():
            known = self._files.get(path)
            if known is None or known.stamp != stamp:
                self._files[path] = self._read_file(path, stamp, known.series if known else None)
        self._files = {path: self._files[path] for path in stamps}
        troubles += [file.trouble for file in self._files.values() if file.trouble]
        for trouble in troubles:
            if trouble not in self.troubles and not quiet:
                log.warning("%s What was read before still holds.", trouble)
        self.troubles = troubles

    def _stamps(self) -> tuple[dict[Path, tuple[int, int]], list[str]]:
        stamps, troubles = {}, []
        for name in self._names:
            try:
                for path in input_paths([name], self._folder, self._where):
                    facts = path.stat()
                    stamps[path] = facts.st_mtime_ns, facts.st_size
            except (InputError, OSError) as error:
                troubles.append(str(error))
        if len(stamps) > _FEW_FILES:
            oldest_ns = max(stamps.values())[0] - _OLDEST_S * 10**9
            stamps = {path: stamp for path, stamp in stamps.items() if stamp[0] >= oldest_ns}
        return stamps, troubles

    def _read_file(self, path: Path, stamp: tuple[int, int], before: Series | None) -> _File:
        try:
            series = self._read(path)
            is_cut = _may_be_cut(path)
            if path.stat().st_size != stamp[1]:
                return _File((0, 0), before, "")  # It is being written, and is read again next time.
        except (InputError, OSError) as error:
            return _File(stamp, before, " ".join(str(error).splitlines()))
        if is_cut:
            series = _without_last_values(series)
            log.warning("%s: its last line has no end, so it may be half written. That value is not used.", path)
        return _File(stamp, series, "")

    def on_slots(self, node_of: Callable[[Series], str | None], clock: Clock) -> Floats:
        """NaN where no file has a value. `node_of` gives the node to take from a file, if it has one."""
        values = np.full(clock.slots, np.nan)
        for series in self.series:
            node = node_of(series)
            if node is not None:
                found = series.on_slots(node, clock)
                values = np.where(np.isnan(found), values, found)
        return values

    def by_slot(self, node_of: Callable[[Series], str | None], slot_s: int, slot: int, slots: int) -> dict[int, float]:
        """From the day before a slot to the day after the horizon. If the files end earlier, their last day."""
        nodes = [(series, node_of(series)) for series in self.series]
        end = max((series.span_s(node)[1] for series, node in nodes if node is not None), default=0) // slot_s
        day_slots = DAY_S // slot_s
        first = min(slot, end) - day_slots - day_slots // 12  # With two hours more, for a change of the clocks.
        count = min(slot + slots + day_slots, end) - first
        values = self.on_slots(node_of, Clock(first * slot_s, slot_s, count, count))
        return {each: value for each, value in enumerate(values.tolist(), first) if value == value}


def _may_be_cut(path: Path) -> bool:
    """A table of text that stops in a digit may stop in the middle of a number."""
    if path.suffix.lower() in (".xlsx", ".xls", ".ods", ".zip", ".gz"):
        return False
    with path.open("rb") as stream:
        stream.seek(-1, 2)
        return stream.read(1) in b"0123456789.,-"


def _without_last_values(series: Series) -> Series:
    steps = {node: Steps(each.start_s[:-1], each.end_s[:-1], each.values[:-1]) for node, each in series.steps.items()}
    return replace(series, steps={node: each for node, each in steps.items() if len(each.values)})
