"""A sweep's rows, and their means and confidence intervals over the seeds."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from fleetbid.report.files import ENCODING, RESTORE, Facts, reading
from fleetbid_common.errors import InputError
from fleetbid_common.output import unguard_text

ADVANTAGE = "better_than_greedy"
GAIN = "gain_over_greedy_percent"
_CONFIDENCE = 0.95


def read_rows(folder: Path) -> pd.DataFrame:
    """sweep.csv. A varied key's column has numbers if all its values are, and otherwise text."""
    facts, path = Facts(folder / "sweep.json"), folder / "sweep.csv"
    keys = list(facts.expect("vary", isinstance(facts.values.get("vary"), dict), "a table of keys"))
    with reading(path):
        rows = pd.read_csv(path, dtype=str, keep_default_na=False, encoding=ENCODING)
        missing = [column for column in (*keys, "seed", "mode", "error") if column not in rows]
        if missing:
            raise InputError(f"{path}: has no column '{missing[0]}'. {RESTORE}")
        for column in rows:
            texts = rows[column].map(unguard_text)
            numbers = pd.to_numeric(texts, errors="coerce")
            is_text = column in ("mode", "error") or (column in keys and numbers.isna().any())
            rows[column] = texts if is_text else numbers
    return rows


@dataclass(frozen=True, eq=False)
class SweepResults:
    facts: Facts
    keys: list[str]
    failed: pd.DataFrame
    rows: pd.DataFrame
    """Of the runs that did not fail, with each one's gain over greedy on the same values and seed."""

    @classmethod
    def read(cls, folder: Path) -> "SweepResults":
        facts, rows = Facts(folder / "sweep.json"), read_rows(folder)
        keys, good = list(facts.values["vary"]), rows[rows["error"] == ""]
        greedy = good[good["mode"] == "greedy"]
        if len(greedy) and len(greedy) < len(good):
            baseline = greedy[[*keys, "seed", "profit"]].rename(columns={"profit": "greedy"})
            good = good.merge(baseline, on=[*keys, "seed"], how="left")
            good[ADVANTAGE] = good["profit"] - good["greedy"]
            # A share of a loss would mean nothing.
            good[GAIN] = 100 * (good["profit"] / good["greedy"].where(good["greedy"] > 0) - 1)
        return cls(facts, keys, rows[rows["error"] != ""], good)

    @property
    def modes(self) -> list[str]:
        return list(self.rows["mode"].unique())

    def over_seeds(self, result: str, keys: Sequence[str]) -> pd.DataFrame:
        """By `keys` and mode: the `mean`, and the `margin` of Student's 95% interval, which is NaN for one seed.

        Runs of one seed share their cars and prices, so other keys are averaged out first, within each seed.
        """
        groups = [*keys, "mode"]
        by_seed = self.rows.groupby([*groups, "seed"], sort=False)[result].mean()
        found = by_seed.groupby(level=groups, sort=False).agg(["mean", "sem", "count"])
        quantile = stdtrit(np.maximum(found["count"].to_numpy() - 1, 1), (1 + _CONFIDENCE) / 2)
        return found.assign(margin=found["sem"] * quantile).reset_index()
