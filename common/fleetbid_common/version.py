"""Versions of the software, of the protocol and of what is stored."""

VERSION = "0.1.0"

PROTOCOL_VERSION = 1
"""Changes only if peers could no longer understand each other. Added fields and calls leave it alone."""

FILES_FORMAT_VERSION = 1
"""Of a run's folder."""

SETTINGS_FORMAT_VERSION = 1
"""Of a scenario and of a `node.toml`."""

RULES_VERSION = 2
"""Of the defaults and the rules of planning. A run keeps those that it began with. 1 is the first release's."""

STATE_FORMAT_VERSION = 1
"""Of a party's SQLite state."""

MEMBERS_FORMAT_VERSION = 1
"""Of `ca.json`, `members.json` and the SO's `admitted.json`. A `ca.json` of the first release has none, and is 1."""
