import json
import os
import sys
from dataclasses import dataclass

import numpy as np
import pytest
from hypothesis import settings
from skimage import data

from tvrestore import cli

settings.register_profile("quick", max_examples=25, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")


def pytest_runtest_setup(item):
    for mark, is_here in (("posix", os.name == "posix"), ("linux", sys.platform == "linux")):
        if item.get_closest_marker(mark) and not is_here:
            pytest.skip(f"it is for {mark} systems")


def _refuse(constant):
    raise AssertionError(f"{constant} is not strict JSON")


@dataclass
class Outcome:
    status: int
    out: str
    err: str

    @property
    def rows(self):
        return [json.loads(line, parse_constant=_refuse) for line in self.out.splitlines()]

    @property
    def row(self):
        (row,) = self.rows
        return row


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    """Run the command in an empty folder. A first argument is split at spaces; later ones are not."""
    monkeypatch.chdir(tmp_path)

    def call(line, *more, status=0):
        capsys.readouterr()
        outcome = Outcome(cli.run([*line.split(), *map(str, more)]), *capsys.readouterr())
        assert outcome.status == status, outcome.err
        assert "Traceback" not in outcome.err, outcome.err
        assert "unexpected" not in outcome.err, outcome.err
        return outcome

    return call


@pytest.fixture
def rng():
    return np.random.default_rng(7)


@pytest.fixture(scope="session")
def camera():
    return data.camera()[80:208, 180:308].astype(float)


@pytest.fixture(scope="session")
def astronaut():
    return data.astronaut()[40:168, 160:288].astype(float)
