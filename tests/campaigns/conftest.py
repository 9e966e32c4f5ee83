import pytest
from distributed import Client, LocalCluster

from hpcflock.campaigns.pools.base import QUIET_SCHEDULER


# No wider: an idle cluster takes a twentieth of a core from all later tests.
@pytest.fixture(scope="module")
def client():
    options = {
        "host": "127.0.0.1",
        "scheduler_kwargs": QUIET_SCHEDULER,
        "worker_dashboard_address": "127.0.0.1:0",
    }
    with (
        LocalCluster(n_workers=1, threads_per_worker=2, processes=True, **options) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client
