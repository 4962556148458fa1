"""The limits of a job or a container are seen, and no small file can claim a vast amount of work."""

import gzip
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
import zarr
from samples import SAME

from tvrestore import cgroups
from tvrestore.io.tables import table
from tvrestore.tiling.memory import free_memory

VERSION_2 = {
    "job/memory.max": "2000000000",
    "job/step/memory.max": "max",
    "job/cpu.max": "150000 100000",
    "job/step/cpu.max": "max 100000",
    "other/memory.max": "5",
}
VERSION_1 = {
    "memory/job/memory.limit_in_bytes": "2000000000",
    "cpu/cpu.cfs_quota_us": "-1",
    "cpu/cpu.cfs_period_us": "100000",
    "cpu/job/step/cpu.cfs_quota_us": "75000",
    "cpu/job/step/cpu.cfs_period_us": "50000",
}


@pytest.mark.parametrize(
    ("own", "files"),
    [
        ("0::/job/step\n", VERSION_2),
        ("4:cpu,cpuacct:/job/step\n3:memory:/job/step\n1:name=systemd:/other\n", VERSION_1),
        ("0::/host/only\n", {"memory.max": "2000000000", "cpu.max": "150000 100000"}),
    ],
    ids=["version 2", "version 1", "container"],
)
def test_control_groups(tmp_path, monkeypatch, own, files):
    for name, text in (files | {"own": own}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(cgroups, "MEMBERSHIP", tmp_path / "own")
    assert cgroups.memory_limits(tmp_path) == [2_000_000_000]
    assert cgroups.cpu_quotas(tmp_path) == [1.5]
    assert free_memory(tmp_path) < 2e9


def test_an_empty_zarr_cannot_claim_terabytes(run):
    zarr.create_array("a.zarr", shape=(3_000_000, 3_000_000), chunks=(100, 100), dtype="f4")
    assert "too short to hold" in run("denoise a.zarr", status=1).err
    zarr.create_array("b.zarr", shape=(300, 300), chunks=(100, 100), dtype="f4")
    run(f"denoise b.zarr {SAME}")


@pytest.mark.parametrize("key", ["a." * 5000 + "a=1", "x={" + '"\\"" . ' * 5000 + "a=1}", "#" * 2**21], ids=range(3))
def test_a_config_file_has_limits(run, key):
    Path("c.toml").write_text(key)
    assert "over the limit" in run("denoise a.png --config c.toml", status=2).err


def test_a_packed_table_has_a_limit(run):
    Path("a.csv.gz").write_bytes(gzip.compress(b"\n" * 30_000_000))
    assert "unpack it first" in run("reconstruct a.csv.gz -o o.tif", status=1).err


def test_a_wide_table_is_scanned_a_fixed_number_of_times(monkeypatch):
    scans = []
    real = table.Rows.column
    monkeypatch.setattr(table.Rows, "column", lambda rows, k: scans.append(k) or real(rows, k))
    parsed = table.parse(("\n".join([",".join(map(str, range(k, k + 60))) for k in range(9)])).encode())
    assert [parsed.numbers(k)[2] for k in range(60)] == list(range(2, 62))
    assert len(scans) <= 5 * 60


def test_a_table_s_rows_hold_no_objects():
    parsed = table.parse("".join(f"{t},{t / 7:.3f}\n" for t in range(20_000)).encode(), decimal=".")
    tracemalloc.start()
    count = len(parsed.rows)
    held = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert count == 20_000
    assert held < 50 * count


def test_a_long_table_is_solved_in_tiles(run, rng):
    np.savetxt("a.csv", rng.normal(np.sin(np.arange(30_000) / 300), 0.1), "%.3f")
    assert run("denoise a.csv -o tiled.csv -m rof -p weight=0.5 --memory 1MB --json").row["tiles"] > 1
    run("denoise a.csv -o whole.csv -m rof -p weight=0.5")
    assert np.abs(np.loadtxt("tiled.csv") - np.loadtxt("whole.csv")).max() < 0.01
