import os

import pytest
from threadpoolctl import threadpool_limits

import funcreg as fr

os.environ.setdefault("MPLBACKEND", "Agg")


@pytest.fixture(scope="session", autouse=True)
def one_blas_thread():
    """Test workers already fill the cores."""
    with threadpool_limits(1):
        yield


@pytest.fixture(scope="session")
def yeast():
    return fr.datasets.load_yeast()
