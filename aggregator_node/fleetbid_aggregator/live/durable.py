"""Puts what changes on the event loop on disk, many changes to a transaction."""

import asyncio
import logging
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from fleetbid_common.errors import FleetbidError
from fleetbid_common.live_state import LiveStore, RowKey, as_text

_GAP_S = 0.02
"""Between transactions. It gathers the events of many chargers under one write to the disk."""
_RETRY_S = 0.5

log = logging.getLogger(__name__)


class Durable:
    """Change memory, `put` the row, and `await saved()` before acknowledging.

    All that is put between two awaits goes into one transaction. If the disk fails, the rows are kept and tried again.
    """

    def __init__(self, store: LiveStore) -> None:
        self.store = store
        self.failure = ""
        """Why the last write failed. Empty if it did not."""
        self._changed: dict[RowKey, Any] = {}
        self._waiting: list[asyncio.Future[None]] = []
        self._writing = False
        self._wanted = asyncio.Event()
        self._thread = ThreadPoolExecutor(1, "disk")

    def load(self, kind: str) -> dict[str, Any]:
        """The stored rows of a kind, by name. It is for starting."""
        return self.store.load(kind)

    def put(self, kind: str, name: str, value: Any) -> None:
        """`value` is what JSON can hold, or a function that gives that when the row is written."""
        self._changed[kind, name] = value
        self._wanted.set()

    def delete(self, kind: str, name: str) -> None:
        """Remove a row, if there is one."""
        self.put(kind, name, None)

    async def saved(self) -> None:
        """Returns once all that was put is on disk. Raises DiskError if it is not."""
        if not (self._changed or self._writing):
            return
        waiter = asyncio.get_running_loop().create_future()
        self._waiting.append(waiter)
        self._wanted.set()
        await waiter

    async def run(self) -> None:
        """Write whatever changes, until cancelled."""
        while True:
            await self._wanted.wait()
            self._wanted.clear()
            await self._write_batch()
            await asyncio.sleep(_RETRY_S if self.failure else _GAP_S)

    def save_now(self) -> None:
        """Write on the caller's thread. It is for when `run` is not running."""
        self._thread.submit(self.store.write_texts, _texts(self._changed)).result()
        self._changed = {}

    async def _write_batch(self) -> None:
        batch, self._changed = self._changed, {}
        waiting, self._waiting = self._waiting, []
        error: FleetbidError | None = None
        self._writing = True
        try:
            if batch:
                await asyncio.get_running_loop().run_in_executor(self._thread, self.store.write_texts, _texts(batch))
        except FleetbidError as failure:
            error = failure
            self._changed = batch | self._changed
            self._wanted.set()
        except asyncio.CancelledError:
            self._changed = batch | self._changed
            raise
        finally:
            self._writing = False
        self._report(error, waiting)

    def _report(self, error: FleetbidError | None, waiting: list[asyncio.Future[None]]) -> None:
        if error and not self.failure:
            log.error("%s Until then no event is acknowledged.", error)
        elif self.failure and not error:
            log.warning("The state can be written again.")
        self.failure = str(error or "")
        for waiter in waiting:
            if waiter.done():  # Its caller has gone.
                continue
            if error:
                waiter.set_exception(error)
            else:
                waiter.set_result(None)


def _texts(rows: dict[RowKey, Any]) -> dict[RowKey, str | None]:
    return {key: as_text(value() if callable(value) else value) for key, value in rows.items()}
