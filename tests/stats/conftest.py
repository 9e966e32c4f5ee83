import dask
import numpy as np
import pytest


@pytest.fixture
def rng():
    return np.random.default_rng(2009)


@pytest.fixture(autouse=True)
def one_thread():
    with dask.config.set(scheduler="synchronous"):
        yield
