"""The real simulation, on each kind of worker."""

import json
import shutil

import pandas as pd

import studies
from studies.sweeps import cluster
from support.commands import started, wait_until

LOOPBACK = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
SWEEP = """
scenario = "overtake"
seeds = 3
keep = "all"
set = { duration = 1, network.trace.file = "drive.txt" }
grid."controller.prediction" = ["plan", "derivative"]
"""


def untimed(table):
    return table.drop(columns=[name for name in table if name.endswith(("_time", "_factor"))])


def test_serial_local_and_external_workers_give_the_same_tables(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "own").mkdir()
    (tmp_path / "own/s.toml").write_text(SWEEP)
    rows = "".join(f"{row * 50} {row * 37 % 90}\n" for row in range(100))
    (tmp_path / "own/drive.txt").write_text(f"time(ms) delay(ms)\n{rows}")
    serial = studies.sweep("own/s.toml", "serial.h5", workers=1)
    local = studies.sweep("own/s.toml", "local.h5", workers=2)

    # Once the client has read its files they go, so that no worker can find them on the disk.
    connect = cluster.remote
    monkeypatch.setattr(
        "studies.sweeps.cluster.remote", lambda address: shutil.rmtree("own") or connect(address)
    )
    contact = tmp_path / "scheduler.json"
    dask = {"module": "dask", "environment": {}, "stdout": None, "stderr": None}
    with started("scheduler", "--port", 0, "--scheduler-file", contact, *LOOPBACK, **dask):
        wait_until(lambda: contact.exists() and contact.read_text().endswith("}"))
        address = json.loads(contact.read_text())["address"]
        worker = ("worker", address, "--no-nanny", "--local-directory", tmp_path, *LOOPBACK)
        with started(*worker, **dask), started(*worker, **dask):
            external = studies.sweep("own/s.toml", "external.h5", scheduler=address)

    assert (serial.runs.status == "ok").all()
    for other in (local, external):
        pd.testing.assert_frame_equal(untimed(other.runs), untimed(serial.runs), check_exact=True)
        for row in (0, 5):
            assert other.run(row).states.equals(serial.run(row).states)
            assert other.run(row).messages.equals(serial.run(row).messages)
