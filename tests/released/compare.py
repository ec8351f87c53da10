"""Whatever a call gave under a released commit, it gives under this checkout. `make released` runs this file."""

import io
import os
import pickle
import subprocess
import sys
import tarfile
from pathlib import Path

import pytest
from released import calls

ROOT = Path(__file__).parents[2]
RELEASES = {1: "f0a70b6", 2: "0281cd9", 3: "cf5ff74", 4: "5692bd0"}  # by the version of the format that came with each


def unpack(commit, folder):
    """As it is installed, with the host and the kernels inside the package."""
    archive = subprocess.run(["git", "archive", commit], cwd=ROOT, capture_output=True, check=True).stdout
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")
    for name in ("host", "kernels"):
        if not (folder / "gpujit" / name).exists():
            (folder / name).replace(folder / "gpujit" / name)


def close(value):
    """Releases differ in the last digits of floats."""
    if isinstance(value, list | dict):
        return [close(each) for each in value] if isinstance(value, list) else {k: close(v) for k, v in value.items()}
    return pytest.approx(value, rel=1e-9) if isinstance(value, float) else value


@pytest.mark.parametrize("commit", RELEASES.values())
def test_calls_give_what_they_gave_and_pickles_open(commit, tmp_path):
    unpack(commit, tmp_path)
    command = [sys.executable, "-P", calls.__file__, tmp_path / "results"]
    subprocess.run(command, env=os.environ | {"PYTHONPATH": str(tmp_path)}, capture_output=True, check=True)
    source, results, pickles = pickle.loads((tmp_path / "results").read_bytes())
    assert Path(source).is_relative_to(tmp_path) and len(results) > 300
    assert [key for key, result in results.items() if calls.play(*key) != close(result)] == []
    for content, said in pickles:
        now = pickle.loads(content).to_dict()
        assert now.pop("search", {}).items() >= said.pop("search", {}).items() and now == said
