"""What tests of all parts use."""

import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parent.parent
FLEETBID = [sys.executable, "-P", "-m", "fleetbid"]


def fleetbid(*args, exit_code=0, **options):
    """Run the command line as a user would. No outcome may show a traceback."""
    done = subprocess.run([*FLEETBID, *map(str, args)], capture_output=True, encoding="utf-8", timeout=600, **options)
    assert done.returncode == exit_code, done.stderr
    assert "Traceback" not in done.stderr
    return done
