import pytest
from distributed import LocalCluster

import predprey as pp
from predprey.validation import executors


def test_a_scheduler_without_workers_is_reported(monkeypatch, caplog):
    monkeypatch.setattr(executors, "_WORKERLESS_SECONDS", 1)
    local = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=0, **local) as cluster,
        pytest.raises(pp.InputError, match="dask worker"),
    ):
        list(executors.run_tasks(abs, {0: (-1,)}, scheduler=cluster.scheduler_address))
    assert "has no workers. Waiting" in caplog.text
