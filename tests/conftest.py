import pytest

from gpujit.kernels.launchers import probe_cuda


def pytest_runtest_setup(item):
    if item.get_closest_marker("gpu") and probe_cuda()[0] != "cuda":
        pytest.skip(f"needs a GPU: {probe_cuda()[1]}")
