"""What worked with a release still works, and what users stored with it still opens."""

import subprocess
import sys
from pathlib import Path

import pytest

HERE = Path(__file__).parent


@pytest.mark.timeout(500)
@pytest.mark.parametrize("release", ["ebf1374", "afce1db", "e2c131e"])
def test_nothing_released_is_broken(release):
    done = subprocess.run([sys.executable, HERE / "check.py", release], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    assert done.stdout.startswith("0 breaks"), done.stdout + done.stderr
