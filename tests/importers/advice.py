"""Following a message's advice, as a user would."""

import re
import shlex
from pathlib import Path

SAMPLES = Path(__file__).parent / "samples"


def advised(message, option):
    """The values that a message offers for a flag, as a shell would pass them on."""
    typed = re.search(rf"--{option.replace('_', '-')} (.+?) \(in a scenario", message)
    assert typed, message
    return [value for word in shlex.split(typed[1]) if word != "or" for value in word.split("|")]
