"""Make the folders in tests/release/stored again, with the first release's code."""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import tomlkit
from releases import FIRST_RELEASE, ROOT, Version, free_addresses, serving, unpack

STORED = ROOT / "tests" / "release" / "stored"
NOT_KEPT = shutil.ignore_patterns("report.html", "*.key", "*.crt", "__pycache__", ".first-run")


def make_runs(release: Version, work: Path) -> None:
    run = ("run", work / "study", "--mode", "all", "--schedule")
    release.run(*run, "--out", work / "finished")
    release.run(*run, "--out", work / "interrupted", exit_code=2, STOP_PART_WAY="1")
    release.run("compare", work / "study", "--modes", "greedy,plan", "--schedule", "--out", work / "comparison")


def make_market(release: Version, work: Path) -> None:
    scenario, market = work / "study" / "scenario.toml", work / "market"
    tables = tomlkit.parse(scenario.read_text())
    tables["so"] = {}
    for table, address in zip([tables["so"], *tables["aggregator"]], free_addresses(4), strict=True):
        table["address"] = address
    scenario.write_text(tomlkit.dumps(tables))
    release.run("provision", scenario, "--out", market)
    nodes = dict.fromkeys(["so", *(table["name"] for table in tables["aggregator"])], release)
    with serving(market, nodes, STOP_PART_WAY="1"):
        release.run("coordinator", market / "coordinator", exit_code=3)
    ended = shutil.copytree(market, work / "ended")
    with serving(ended, nodes):
        release.run("coordinator", ended / "coordinator")
    for party in ["coordinator", *nodes]:
        shutil.copytree(ended / party / "out", work / "market_books", dirs_exist_ok=True)


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        work = Path(scratch)
        release = unpack(FIRST_RELEASE, work / "release")
        shutil.copytree(STORED / "study", work / "study")
        make_runs(release, work)
        make_market(release, work)
        for name in ("finished", "interrupted", "comparison", "market", "market_books"):
            shutil.rmtree(STORED / name, ignore_errors=True)
            shutil.copytree(work / name, STORED / name, ignore=NOT_KEPT)
        with (STORED / "surface.json").open("w") as stream:
            script = [sys.executable, "-P", STORED.parent / "surface.py"]
            subprocess.run(script, env=release.environment(), stdout=stream, check=True)


if __name__ == "__main__":
    main()
