"""How a run was made, from the scenario.toml in its folder."""

import tomllib
from pathlib import Path

from fleetbid.report.page import Note, Part, Section, Table
from fleetbid_common.output import RECORD_FILE


def record_section(folder: Path, but: str = "") -> list[Section]:
    """None for a folder with no record that can be read: the results stand without it. `but` is a key to leave out."""
    try:
        record = tomllib.loads((folder / RECORD_FILE).read_text(encoding="utf-8"))["record"]
        version, changed, hashes = record["fleetbid_version"], dict(record["not_default"]), record.get("sha256", {})
        files = [(name, digest[:16]) for name, digest in hashes.items()]
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        return []
    parts: list[Part] = [
        Table(
            ["key", "value"], [row for row in changed.items() if row[0] != but], "Keys that differ from their defaults"
        )
    ]
    if files:
        parts.append(Table(["input file", "SHA-256 begins"], files, "Input files"))
    parts.append(Note(f"{RECORD_FILE} has every key."))
    finding = f"Made by fleetbid {version}. These keys differ from their defaults."
    return [Section("settings", "How it was made", finding, parts)]
