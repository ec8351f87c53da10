"""What format version 1 saved still opens, whole."""

import json
import pickle
from pathlib import Path

import pytest

import gpujit

RELEASED = Path(__file__).parent / "version-1"


def saved(name):
    return json.loads((RELEASED / f"{name}.json").read_text())


def unpickled(name):
    return pickle.loads((RELEASED / f"{name}.pickle").read_bytes())


@pytest.mark.parametrize("extension", ["json", "csv", "xlsx"])
def test_files_open(extension):
    instance = gpujit.read(RELEASED / f"instance.{extension}")
    assert instance.to_dict() == saved("instance")
    assert gpujit.read_schedule(RELEASED / f"schedule.{extension}", instance).to_dict() == saved("schedule")
    assert gpujit.read_front(RELEASED / f"front.{extension}").to_dict() == saved("front")


def test_pickles_open_and_work():
    instance, result, front = map(unpickled, ["instance", "result", "front"])
    assert instance.to_dict() == saved("instance")
    assert instance.jobs == gpujit.read(RELEASED / "instance.json").jobs
    assert result.to_dict().items() >= saved("schedule").items()
    assert gpujit.solve(instance, max_iterations=1, initial=result).cost == saved("schedule")["cost"]
    assert front.to_dict() == saved("front")
    assert front.schedule_at(100).cost == saved("schedule")["cost"]


def test_a_pickled_shop_keeps_its_setups_and_links():
    result = pickle.loads(pickle.dumps(unpickled("shop-result")))
    assert result.schedule.instance.to_dict() == saved("shop")
    assert gpujit.check(result.schedule.instance, result.schedule).cost == result.cost == 1
