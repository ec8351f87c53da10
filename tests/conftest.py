import gc
import importlib

import pytest
from click.testing import CliRunner

from gpujit.cli import main
from gpujit.kernels.launching.probe import probe_cuda


def pytest_addoption(parser):
    parser.addoption("--require-gpu", action="store_true", help="fail the tests marked gpu if there is none")
    parser.addoption("--host-device", action="store_true", help="run the tests marked gpu on a stand-in")
    parser.addoption("--mixed", type=int, default=300, help="how many tiny instances to try against brute force")


def pytest_configure(config):
    gc.set_threshold(200_000)  # Compiling makes many objects and little garbage.
    if config.getoption("--host-device"):
        importlib.import_module("host_device")


def pytest_collection_modifyitems(items):
    """The longest test goes first, so that the others run beside it."""
    items.sort(key=lambda item: "real_launch_code" not in item.name)


def pytest_runtest_setup(item):
    if item.get_closest_marker("gpu") and probe_cuda()[0] != "cuda":
        (pytest.fail if item.config.getoption("--require-gpu") else pytest.skip)(f"needs a GPU: {probe_cuda()[1]}")


@pytest.fixture(autouse=True)
def patient(monkeypatch):
    """Searches without a limit of their own end by themselves, however busy the machine."""
    monkeypatch.setattr("gpujit.solver.DEFAULT_SECONDS", 120)
    monkeypatch.setattr("gpujit.host.search.auto.shop.first_use.MOST_WHOLE", 0)  # They also wait for all compiling.


@pytest.fixture
def device(request):
    """The stand-in for a GPU, with empty records."""
    if not request.config.getoption("--host-device"):
        pytest.skip("needs --host-device")
    module = importlib.import_module("host_device")
    module.clear()
    return module


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def cli(folder):
    """Runs a command in an empty folder, and checks its exit status."""

    def run(*arguments, status=0):
        result = CliRunner().invoke(main, [str(each) for each in arguments], catch_exceptions=False)
        assert result.exit_code == status, result.output
        return result

    return run
