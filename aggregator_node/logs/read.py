"""Reading charging sessions in the plain layout."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from aggregator_node.logs.log import SessionLog
from aggregator_node.logs.options import LogOptions
from aggregator_node.sessions import Sessions
from common.arrays import Ints


def read_sessions(paths: Sequence[Path], options: LogOptions, default_timezone: str | None = None) -> SessionLog:
    rows = pd.concat([pd.read_csv(path, dtype={"session_id": str}) for path in paths])
    rows["actual_departure"] = rows.get("actual_departure", rows["departure"]).fillna(rows["departure"])
    rows["min_soc"] = rows.get("min_soc", np.nan)

    def seconds(column: str) -> Ints:
        return pd.to_datetime(rows[column], utc=True, format="ISO8601").dt.as_unit("s").astype("int64").to_numpy()

    numbers = ("capacity_kwh", "arrival_soc", "required_soc", "min_soc", "max_charge_kw", "max_discharge_kw")
    return SessionLog(
        Sessions(
            rows["session_id"].to_numpy(object),
            seconds("arrival"),
            seconds("departure"),
            seconds("actual_departure"),
            *(rows[column].to_numpy(float) for column in numbers),
        )
    )
