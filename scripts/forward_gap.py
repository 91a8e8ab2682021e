"""Set mode `forward` beside one joint model of every car, site and line, in seeded random markets.

python -m scripts.forward_gap [--cases N] [--first SEED]
"""

import argparse
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from tests.coordinator.joint_model import Beside, beside_the_joint_model, scenario_of, with_sites
from tests.coordinator.markets import OVERLOADED, QUADRATIC, TIGHT

GRIDS = {"congested": TIGHT, "quadratic": QUADRATIC, "overloaded": OVERLOADED}


def try_case(seed: int, folder: Path) -> tuple[str, list[Beside], int]:
    """What the market is like, two of its slots beside the joint model, and how many of all did not settle."""
    random = np.random.default_rng(seed)
    grid_name, pools = list(GRIDS)[seed % len(GRIDS)], random.integers(2, size=3).tolist()
    least_price, limit_kw = random.choice([-40, -10, 10]), int(random.choice([0, 30, 60]))
    scenario = scenario_of(folder, seed, GRIDS[grid_name], pools, least_price)
    if limit_kw:
        scenario = with_sites(scenario, limit_kw)
    slots = random.choice(9, 2, replace=False).tolist()
    seen, facts = beside_the_joint_model(scenario, folder, GRIDS[grid_name], pools, slots)
    sites = f"sites of {limit_kw} kW" if limit_kw else "no sites"
    return f"{grid_name} grid, pools {pools}, prices from {least_price}, {sites}", seen, facts["unsettled_slots"]


def main() -> None:
    parser = argparse.ArgumentParser("python -m scripts.forward_gap", description=__doc__.splitlines()[0])
    parser.add_argument("--cases", type=int, default=60, metavar="N")
    parser.add_argument("--first", type=int, default=0, metavar="SEED")
    options = parser.parse_args()
    compared, all_unsettled = [], 0
    for seed in range(options.first, options.first + options.cases):
        with TemporaryDirectory() as folder:
            case, seen, unsettled = try_case(seed, Path(folder))
        slots = "; ".join(f"{each.over_optimum:z.6f} over the optimum, gap {each.gap:.6f}" for each in seen)
        is_right = all(each.is_within_gap for each in seen) and not unsettled
        print(f"{'ok' if is_right else 'WRONG'} {seed}: {case}: {slots}; {unsettled} unsettled", flush=True)
        compared += seen
        all_unsettled += unsettled
    within = sum(each.is_within_gap for each in compared)
    print(f"{within} of {len(compared)} slots are within their gap, and {all_unsettled} did not settle.")
    sys.exit(within < len(compared) or all_unsettled > 0)


if __name__ == "__main__":
    main()
