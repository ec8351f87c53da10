"""Output for the shop floor, and what happens when a disk, a pipe or a cluster gives out."""

import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import openpyxl
import pytest

import gpujit

EXAMPLES = Path(__file__).parents[2] / "examples"
DEMO = EXAMPLES / "orders.csv", "--start", "2026-03-30 08:00", "--setups", f"Paint={EXAMPLES / 'colours.csv'}"


def command(*arguments, **options):
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True, **options}
    return subprocess.Popen([sys.executable, "-m", "gpujit", *map(str, arguments)], **options)


def test_the_summary_and_the_work_lists_fit_80_columns(cli):
    result = cli("solve", *DEMO, "--method", "edd", "--work-list", "-o", "plan.xlsx")
    assert "8 jobs with 20 steps" in result.stderr and "CUDA" not in result.stdout and "Set up at" in result.stdout
    assert max(len(line) for line in result.stdout.splitlines() if not line.startswith("Cost")) <= 80
    sheet = openpyxl.load_workbook("plan.xlsx")["work list"]
    assert (sheet.freeze_panes, sheet.auto_filter.ref, sheet["D1"].value) == ("A2", "A1:I21", "Family")
    cli("check", DEMO[0], "plan.xlsx", *DEMO[1:])


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs /dev/full")
def test_a_full_disk_and_a_closed_pipe_end_quietly():
    with open("/dev/full", "w") as full:
        process = command("convert", EXAMPLES / "one-machine.json", stdout=full)
    assert "No space" in process.communicate()[1] and process.returncode == 2
    process = command("convert", EXAMPLES / "one-machine.json")
    process.stdout.close()
    assert (process.stderr.read(), process.wait()) == ("", 141)


def test_a_full_disk_under_a_workbook_is_an_input_error(folder, monkeypatch):
    def full(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(openpyxl.Workbook, "save", full)
    with pytest.raises(gpujit.InputError, match="No space"):
        gpujit.write(gpujit.generate("etsp"), "out.xlsx")


def test_shifting_bottleneck_without_time_is_no_worse_than_a_rule():
    instance = gpujit.generate("etsp", jobs=30)
    assert gpujit.solve(instance, 0, method="shifting-bottleneck").cost <= gpujit.solve(instance, method="edd").cost


@pytest.mark.parametrize(
    ("fault", "status", "said"),
    [("ctrl-c", 130, "Interrupted"), ("worker", 2, "no workers"), ("scheduler", 2, "scheduler")],
)
def test_a_cluster_run_ends_with_a_message_and_keeps_what_it_has(folder, fault, status, said):
    from distributed import Client, LocalCluster

    gpujit.write(instance := gpujit.generate("babu-girish"), "in.json")
    addresses = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
    }
    with LocalCluster(n_workers=1, threads_per_worker=1, **addresses) as cluster, Client(cluster) as client:
        client.submit(gpujit.solve, instance, None, 1).result()
        options = "--seeds", 999, "--time-limit", 1, "--threads", 1, "-o", "{seed}.out.json", "--json"
        process = command("solve", "in.json", "--scheduler", cluster.scheduler_address, *options)
        while process.poll() is None and not list(folder.glob("*.out.json")):
            time.sleep(0.02)
        if fault == "ctrl-c":
            process.send_signal(signal.SIGINT)
        else:
            cluster.scale(0) if fault == "worker" else cluster.close()
        output, errors = process.communicate(timeout=120)
    assert process.returncode == status and said in errors and "Traceback" not in errors
    kept = [entry for entry in json.loads(output) if "cost" in entry]
    assert len(kept) == len(list(folder.glob("*.out.json"))) >= 1


def test_ctrl_c_while_a_result_is_saved_stops_the_other_runs(cli, folder, monkeypatch):
    def write(*arguments, real=gpujit.write):
        signal.raise_signal(signal.SIGINT)
        real(*arguments)

    gpujit.write(gpujit.generate("babu-girish"), "in.json")
    monkeypatch.setattr(sys.modules["gpujit.cli.solve"], "write", write)
    cli("solve", "in.json", "--seeds", 3, "--method", "edd", "-o", "{seed}.out.json", status=130)
    assert [path.name for path in folder.glob("*.out.json")] == ["0.out.json"]


def test_a_curve_charges_holding_during_an_operations_own_setup():
    route = [{"duration": 3}, {"duration": 1, "setup_time": 2, "holding_cost": 5}]
    evaluator = gpujit.Evaluator(gpujit.Instance.from_dict({"jobs": [{"operations": route}]}))
    assert evaluator.tradeoff([0, 1]) == [(6, 10)]
