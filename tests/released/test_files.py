"""What each released format version saved still opens, whole."""

import json
import pickle
from pathlib import Path

import pytest

import gpujit


class Release:
    def __init__(self, version):
        self.folder = Path(__file__).parent / f"version-{version}"

    def saved(self, name):
        return json.loads((self.folder / f"{name}.json").read_text())

    def unpickled(self, name):
        return pickle.loads((self.folder / f"{name}.pickle").read_bytes())


@pytest.fixture(params=[1, 2, 3])
def release(request):
    return Release(request.param)


@pytest.mark.parametrize("extension", ["json", "csv", "xlsx"])
def test_files_open(release, extension):
    folder, saved = release.folder, release.saved
    instance = gpujit.read(folder / f"instance.{extension}")
    assert instance.to_dict() == saved("instance")
    assert gpujit.read_schedule(folder / f"schedule.{extension}", instance).to_dict() == saved("schedule")
    assert gpujit.read_front(folder / f"front.{extension}").to_dict() == saved("front")


def test_pickles_open_and_work(release):
    instance, result, front = map(release.unpickled, ["instance", "result", "front"])
    schedule = release.saved("schedule")
    assert instance.to_dict() == release.saved("instance")
    assert instance.jobs == gpujit.read(release.folder / "instance.json").jobs
    assert result.to_dict().items() >= schedule.items()
    assert gpujit.solve(instance, max_iterations=1, initial=result).cost == schedule["cost"]
    assert front.to_dict() == release.saved("front")
    assert front.schedule_at(100).cost == schedule["cost"]


def test_a_pickled_shop_keeps_all_its_rules(release):
    result = pickle.loads(pickle.dumps(release.unpickled("shop-result")))
    assert result.schedule.instance.to_dict() == release.saved("shop")
    assert gpujit.check(result.schedule.instance, result.schedule).cost == result.cost > 0


@pytest.mark.parametrize("extension", ["json", "csv", "xlsx"])
@pytest.mark.parametrize("version", [2, 3])
def test_a_replanned_shop_opens_and_is_replanned_again(version, extension):
    release = Release(version)
    shop = gpujit.read(release.folder / "shop.json")
    plan = gpujit.read_schedule(release.folder / f"plan.{extension}", shop)
    assert plan.operations == release.unpickled("plan").schedule.operations
    again = gpujit.solve(shop, max_iterations=1, initial=plan, now="2026-03-02 11:00")
    begun = {step for step in plan.operations if step.start < 3}
    assert begun and begun <= set(again.schedule.operations)


@pytest.mark.parametrize("extension", ["json", "csv", "xlsx"])
@pytest.mark.parametrize(("version", "rejected"), [(4, []), (5, ["C"])])
def test_a_shop_with_resources_or_material_opens_with_its_plan(version, rejected, extension):
    release = Release(version)
    shop, result = gpujit.read(release.folder / f"shop.{extension.replace('csv', 'json')}"), release.unpickled("plan")
    assert shop.to_dict() == release.saved("shop") == result.schedule.instance.to_dict()
    plan = gpujit.read_schedule(release.folder / f"plan.{extension}", shop)
    assert plan.to_dict() == release.saved("plan") == result.schedule.to_dict()
    assert plan.rejected == rejected
