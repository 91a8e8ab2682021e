"""Every speed target, measured beside its baseline in the same run. Answers are checked before a time is reported.

python -m scripts.benchmarks [--tiny] [--plot FILE.svg] [PART]...
"""

import argparse
import statistics
from collections.abc import Callable, Iterator
from functools import cache, partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from scripts.benchmarks import anatomy, beside_release, crowd, markets, plans, price_call, sites
from scripts.benchmarks.runs import (
    PAPER_EVS,
    CommandRun,
    SlotRun,
    check_alike,
    congested_day,
    time_bare_imports,
    time_demo,
    time_slots,
)
from scripts.benchmarks.site_problems import site_problem
from scripts.releases import FIRST_RELEASE, unpack

PAPER_ROUND_S = 9.13
HEADING = "| what | ours | baseline | measured | target | met |\n|---|--:|--:|--:|--:|---|"


def faster(what: str, ours_s: float, baseline_s: float, at_least: float) -> str:
    ratio = baseline_s / ours_s
    return _row(what, _time(ours_s), _time(baseline_s), f"{ratio:,.1f}× faster", f"{at_least}×", ratio >= at_least)


def as_long(what: str, ours_s: float, baseline_s: float, at_most: float) -> str:
    ratio = ours_s / baseline_s
    return _row(what, _time(ours_s), _time(baseline_s), f"{ratio:.2f}× as long", f"{at_most}×", ratio <= at_most)


def _row(what: str, ours: str, baseline: str, measured: str, target: str, met: bool) -> str:
    return f"| {what} | {ours} | {baseline} | {measured} | {target} | {'yes' if met else '**no**'} |"


def _time(seconds: float) -> str:
    return f"{seconds * 1000:.3g} ms" if seconds < 1 else f"{seconds:,.{0 if seconds > 1000 else 1}f} s"


def plan_rows(tiny: bool) -> Iterator[str]:
    times = plans.measure(tiny)
    ours_s, worst = (
        sum(slot.seconds for slot in times.slots),
        min(times.slots, key=lambda s: s.solver_seconds / s.seconds),
    )
    solvers = " or ".join(sorted({slot.solver for slot in times.slots}))
    what = f"Plans for {times.cars:,} cars in {len(times.slots)} slots ({times.prices}), beside {solvers}"
    yield faster(what, ours_s, sum(slot.solver_seconds for slot in times.slots), 300)
    yield faster("The worst of those slots", worst.seconds, worst.solver_seconds, 100)
    yield as_long("The same over 96 slots, beside 24", sum(slot.long_seconds for slot in times.slots), ours_s, 8)
    gain = f"{times.gain_at_two_threads:.2f}× faster"
    yield f"| A plan for {times.threaded_cars:,} cars on two threads, beside one | | | {gain} | | |"


def site_rows(tiny: bool) -> Iterator[str]:
    cars, usual = (20, 2) if tiny else (3000, 60)
    for count, circuits, target in ((usual, 0, 25), (1, 0, 10), (cars // 5, 0, 10), (usual, 5, 10)):
        problem = site_problem(cars, count, circuits)
        ours, (solver, solver_s) = sites.time_plan(problem), sites.time_general_solver(problem)
        places = f"{count} site{'s' * (count > 1)}" + (f" of {circuits} circuits each" if circuits else "")
        yield faster(f"A plan for {cars:,} cars at {places}, beside {solver}", ours.seconds, solver_s, target)


def site_growth_rows(tiny: bool) -> Iterator[str]:
    cars, count = (20, 2) if tiny else (3000, 60)
    few, many = (sites.time_plan(site_problem(times * cars, times * count)) for times in (1, 10))
    yield as_long(
        f"{10 * cars:,} cars at {10 * count} sites, beside {cars:,} at {count}", many.seconds, few.seconds, 12
    )
    ratio, (many_mb, few_mb) = many.peak_bytes / few.peak_bytes, (f"{t.peak_bytes / 1e6:.0f} MB" for t in (many, few))
    yield _row("Their memory", many_mb, few_mb, f"{ratio:.1f}× as much", "12×", ratio <= 12)
    yield f"| A plan for one depot of 25 cars | {_time(sites.time_plan(site_problem(25, 1)).seconds)} | | | | |"


def release_rows(tiny: bool) -> Iterator[str]:
    if tiny:
        return  # The release would have to compile its planner, and is not in a shallow clone.
    yield as_long("`demo paper`, beside the first release", *beside_release.time_both("demo", "paper", turns=3), 1)
    if real := beside_release.real_scenario():
        pair = beside_release.time_both("run", real, "--mode", "equilibrium", turns=3)
        yield as_long("`real.toml` in `equilibrium` over 96 slots, beside the first release over 24", *pair, 1)


def price_rows(tiny: bool) -> Iterator[str]:
    for each in price_call.measure(tiny):
        what = f"A warm price call on `{each.grid}`, beside PYPOWER"
        yield faster(what, each.seconds, each.pypower_seconds, each.target_times_faster)


def _paper(tiny: bool, times: int, *flags: str) -> CommandRun:
    return time_demo("--evs", times * (100 if tiny else PAPER_EVS), "--hours", 12 if tiny else 72, *flags)


@cache
def _paper_both_ways(tiny: bool) -> tuple[CommandRun, CommandRun]:
    """The median run over gRPC, and in one process. They take turns, so that a slow spell of the machine hits both."""
    runs = [_paper(tiny, 1, *flags) for _ in range(1 if tiny else 5) for flags in ((), ("--in-process",))]
    if any((run.summary, run.market_csv) != (runs[0].summary, runs[0].market_csv) for run in runs):
        raise RuntimeError("The runs over gRPC and in one process differ.")
    apart, together = (sorted(runs[first::2], key=lambda run: run.seconds)[len(runs) // 4] for first in (0, 1))
    return apart, together


def paper_rows(tiny: bool) -> Iterator[str]:
    apart, together = _paper_both_ways(tiny)
    solves = 10 * apart.summary["slots"]
    baseline_s = solves * statistics.median(plans.highs_reference_seconds(tiny) for _ in range(3))
    yield faster(f"`fleetbid demo paper`, beside {solves:,} HiGHS solves", apart.seconds, baseline_s, 200)
    yield as_long("The same, beside `--in-process`", apart.seconds, together.seconds, 1.15)
    node_mb = apart.memory.largest_node_bytes / 1e6
    yield _row("Its largest node", f"{node_mb:.0f} MB", "", "", "400 MB", node_mb < 400)


def tenfold_rows(tiny: bool) -> Iterator[str]:
    (usual, _), tenfold = _paper_both_ways(tiny), _paper(tiny, 10)
    check_alike(usual.summary, tenfold.summary)
    rounds = " and ".join(f"{run.summary['mean_rounds']:.2f}" for run in (tenfold, usual))
    yield as_long(f"`demo paper` with ten times the cars ({rounds} rounds a slot)", tenfold.seconds, usual.seconds, 10)


@cache
def _day(tiny: bool, evs: int, aggregators: int = 10, *, in_process: bool = False) -> SlotRun:
    size = (max(evs // 3000, 10), max(aggregators // 50, 10), 12) if tiny else (evs, aggregators, 24)
    return time_slots(congested_day(*size), in_process=in_process)


def million_rows(tiny: bool) -> Iterator[str]:
    run = _day(tiny, 1_000_000)
    check_alike(run.summary, _day(tiny, PAPER_EVS).summary)
    seconds, rounds = max(zip(run.slot_seconds, run.slot_rounds, strict=True))
    what = f"The busiest slot of a million cars ({rounds} rounds), beside the paper's one round of 30,000"
    yield faster(what, seconds, PAPER_ROUND_S, 1)
    yield _row("All its processes", f"{run.memory.all_bytes / 1e9:.1f} GB", "", "", "6 GB", run.memory.all_bytes < 6e9)


def hundred_rows(tiny: bool) -> Iterator[str]:
    few, many = (_day(tiny, PAPER_EVS, aggregators, in_process=True) for aggregators in (10, 100))
    check_alike(few.summary, many.summary)
    yield as_long("100 aggregators of 300 cars in one process, beside 10 of 3,000", many.seconds, few.seconds, 10)
    ours, baseline = many.summary["mean_rounds"], few.summary["mean_rounds"]
    yield _row(
        "Their rounds a slot", f"{ours:.2f}", f"{baseline:.2f}", f"{ours / baseline:.2f}×", "2×", ours <= 2 * baseline
    )


@cache
def _crowd(tiny: bool, aggregators: int = 1000, **coordinator: Any) -> crowd.CrowdRun:
    return crowd.measure(10, 1, **coordinator) if tiny else crowd.measure(aggregators, 4, **coordinator)


@cache
def _released_crowd(tiny: bool) -> crowd.CrowdRun:
    if tiny:
        return _crowd(tiny)  # The release is not in a shallow clone.
    with TemporaryDirectory() as folder:
        return _crowd(tiny, release=unpack(FIRST_RELEASE, Path(folder)))


def _question_row(what: str, ours: crowd.CrowdRun, release: crowd.CrowdRun) -> str:
    if ours.first_answers != release.first_answers:
        raise RuntimeError("The two coordinators got different answers to the same questions.")
    return as_long(what, ours.question_cpu_s, release.question_cpu_s, 0.333)


def thousand_rows(tiny: bool) -> Iterator[str]:
    many = _crowd(tiny)
    few = many if tiny else _crowd(tiny, 100)
    what = "The coordinator's CPU for a question to one of 1,000 and its answer, beside the first release's"
    yield _question_row(what, many, _released_crowd(tiny))
    what = f"Its CPU for a mean slot ({many.questions_a_slot:,.0f} questions)"
    yield _row(what, _time(many.slot_cpu_s), "", "", "1 s", many.slot_cpu_s < 1)
    what = f"The same, beside 100 aggregators ({few.questions_a_slot:,.0f} questions)"
    yield as_long(what, many.slot_cpu_s, few.slot_cpu_s, 12)


def library_rows(tiny: bool) -> Iterator[str]:
    if tiny:
        return  # They run no code of the product's that `thousand` does not.
    for library in ("h2", "grpcio"):
        what = f"A question with `{library}` in place of our HTTP/2, beside the first release's"
        yield _question_row(what, _crowd(tiny, library=library), _released_crowd(tiny))


def start_rows(tiny: bool) -> Iterator[str]:
    pairs = [
        (time_demo("--evs", 100, "--hours", 1), time_bare_imports(2 if tiny else 12)) for _ in range(1 if tiny else 5)
    ]
    if len({run.market_csv for run, _ in pairs}) > 1:
        raise RuntimeError("The same command gave different results.")
    ours_s, baseline_s = statistics.median(run.seconds for run, _ in pairs), statistics.median(s for _, s in pairs)
    yield as_long("`demo --evs 100 --hours 1`, beside 12 processes that only import", ours_s, baseline_s, 2)


def forward_rows(tiny: bool, name: str) -> Iterator[str]:
    forward, equilibrium = markets.forward_and_equilibrium(name, *(("--evs", 10, "--hours", 1) if tiny else ()))
    yield as_long(f"`demo {name}` in `forward`, beside `equilibrium`", forward.seconds, equilibrium.seconds, 4)
    slots, unsettled, rounds = (forward.summary[key] for key in ("slots", "unsettled_slots", "mean_rounds"))
    yield _row("Its slots that settled", f"{slots - unsettled} of {slots}", "", "", "all", not unsettled)
    ours = f"{rounds:.2f}, at most {forward.summary['max_rounds']}"
    yield _row("Its rounds a slot", ours, f"{equilibrium.summary['mean_rounds']:.2f}", "", "8", rounds <= 8)


def foresight_rows(tiny: bool) -> Iterator[str]:
    evs, hours = (10, 1) if tiny else (3000, 72)
    run = markets.foresight(evs, hours)
    what = f"`foresight` for {evs:,} cars over {hours} hours, on a congested grid of their size"
    yield _row(what, _time(run.seconds), "", "", "600 s", run.seconds < 600)
    yield _row("Its memory", f"{run.memory.all_bytes / 1e9:.1f} GB", "", "", "4 GB", run.memory.all_bytes < 4e9)


def anatomy_lines(tiny: bool) -> Iterator[str]:
    yield from ("", *anatomy.round_table(_day(tiny, PAPER_EVS, 10, in_process=True)))


def plot_growth(tiny: bool, path: Path) -> None:
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    sizes = [PAPER_EVS, 1_000_000] if tiny else [3000, 10_000, PAPER_EVS, 100_000, 300_000, 1_000_000]
    runs, figure = [_day(tiny, evs) for evs in sizes], Figure((7, 4), layout="constrained")
    axes = figure.subplots()
    for label, colour, seconds in (
        ("the whole run", "#0072b2", [run.seconds for run in runs]),
        ("the busiest slot, all its rounds", "#d55e00", [max(run.slot_seconds) for run in runs]),
    ):
        axes.loglog(sizes, seconds, "o-", color=colour, label=label)
        for place in zip(sizes, seconds, strict=True):
            axes.annotate(_time(place[1]), place, (0, 7), textcoords="offset points", ha="center", fontsize=8)
    axes.loglog(PAPER_EVS, PAPER_ROUND_S, "kx", label="one round in the paper")
    axes.set_xticks(sizes, [f"{evs:,}" for evs in sizes])
    axes.set(xlabel="cars", ylabel="seconds", ymargin=0.12)
    axes.yaxis.set_major_formatter("{x:g}")
    axes.legend(frameon=False)
    with rc_context({"svg.fonttype": "none"}):
        figure.savefig(path, metadata={"Date": None, "Creator": None})


PARTS: dict[str, Callable[[bool], Iterator[str]]] = {
    "plans": plan_rows,
    "sites": site_rows,
    "more-sites": site_growth_rows,
    "release": release_rows,
    "prices": price_rows,
    "start": start_rows,
    "paper": paper_rows,
    "tenfold": tenfold_rows,
    "million": million_rows,
    "hundred": hundred_rows,
    "thousand": thousand_rows,
    "libraries": library_rows,
    "community": partial(forward_rows, name="community"),
    "congested": partial(forward_rows, name="congested"),
    "foresight": foresight_rows,
    "anatomy": anatomy_lines,
}


def main() -> None:
    parser = argparse.ArgumentParser("python -m scripts.benchmarks", description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"Some of: {', '.join(PARTS)}. By default, all.")
    parser.add_argument("--tiny", action="store_true", help="Only show that it works. The figures then mean nothing.")
    parser.add_argument("--plot", type=Path, metavar="FILE.svg", help="Also draw time against cars.")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(PARTS):
        parser.error(f"there is no part {', '.join(unknown)}. Choose from {', '.join(PARTS)}.")
    time_demo("--evs", 10, "--hours", 1)  # Compiles the planner, if that is yet to be done.
    print(HEADING)
    for part in options.parts or PARTS:
        for line in PARTS[part](options.tiny):
            print(line, flush=True)
    if options.plot:
        plot_growth(options.tiny, options.plot)


if __name__ == "__main__":
    main()
