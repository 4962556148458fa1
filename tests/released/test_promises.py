"""What worked with a release still works, and what users stored with it still opens."""

import subprocess
import sys
from pathlib import Path

import pytest


@pytest.mark.timeout(500)
def test_nothing_released_is_broken():
    done = subprocess.run([sys.executable, Path(__file__).with_name("check.py")], capture_output=True, text=True)
    assert done.returncode == 0 and done.stdout.startswith("0 breaks"), done.stdout + done.stderr
