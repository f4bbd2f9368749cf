import os
import subprocess
import sys
import time
from pathlib import Path

import pytest
from distributed import LocalCluster

import predprey as pp
from predprey.validation import executors

PARENT = """
import os, time
from predprey.validation.executors import run_tasks
def task(first):
    print(os.getpid(), flush=True)
    time.sleep(100)
list(run_tasks(task, {0: (0,), 1: (1,)}, workers=2))
"""


def is_running(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    except OSError:
        return False


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_workers_end_with_a_killed_parent():
    with subprocess.Popen([sys.executable, "-c", PARENT], stdout=subprocess.PIPE) as parent:
        workers = [int(parent.stdout.readline()) for _ in range(2)]
        assert all(map(is_running, workers))
        parent.kill()
    for _ in range(300):
        if not any(map(is_running, workers)):
            return
        time.sleep(0.1)
    for pid in filter(is_running, workers):
        os.kill(pid, 9)
    pytest.fail("The workers outlived their parent.")


def test_a_scheduler_without_workers_is_reported(monkeypatch, caplog):
    monkeypatch.setattr(executors, "_WORKERLESS_SECONDS", 1)
    local = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=0, **local) as cluster,
        pytest.raises(pp.InputError, match="dask worker"),
    ):
        list(executors.run_tasks(abs, {0: (-1,)}, scheduler=cluster.scheduler_address))
    assert "has no workers. Waiting" in caplog.text
