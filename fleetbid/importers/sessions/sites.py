"""The site at which each session of a log took place."""

from collections.abc import Sequence

import numpy as np

from fleetbid.importers.tables.options import flag
from fleetbid.importers.tables.table import Problems, Table
from fleetbid_common.arrays import Bools, Texts
from fleetbid_common.errors import did_you_mean, quoted, some
from fleetbid_common.output import unguard_text

_MOST_NAMED = 5


def sites_of(table: Table, kept: Bools, named: str | None, known: Sequence[str]) -> Texts | None:
    """Of the kept rows, with '' for none. Many logs have a `site` of their own, so it is read only when asked for."""
    column = table.named(named, "site_column") if named else table.find("site") if known else None
    if column is None:
        return None
    spellings = {name.casefold(): name for name in known}
    column = column.changed(unguard_text).changed(lambda t: t if t in known else spellings.get(t.casefold(), t))
    problems = Problems(table)
    unknown = [name for name in column[kept].texts.tolist() if name and name not in known] if known else []
    for name in unknown[:_MOST_NAMED]:
        problems.add(
            kept & np.asarray(column.texts == name)[column.codes],
            f"there is no site {quoted(name)}, only {some(map(quoted, known), 12)}. Correct it, add that site, or "
            f"name the column of sites with {flag('site_column')}.{did_you_mean(name, known)}",
        )
    problems.refuse()
    return column.cells()[kept]
