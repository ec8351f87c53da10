import csv
import json
import multiprocessing
import os
import pickle
import shutil
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import gpujit
from gpujit.benchmarks import quality

EXAMPLE = Path(__file__).parents[2] / "examples" / "one-machine.json"


def test_solve_time_and_check_agree(cli):
    solved = json.loads(cli("solve", EXAMPLE, "--json", "-o", "a.json", "-o", "a.csv", "-o", "a.xlsx").stdout)
    order = ",".join(step["job"] for step in solved["operations"])
    assert json.loads(cli("time", EXAMPLE, "--sequence", order, "--json").stdout)["cost"] == solved["cost"]
    for name in ("a.json", "a.csv", "a.xlsx"):
        assert json.loads(cli("check", EXAMPLE, name, "--json").stdout)["cost"] == solved["cost"]


def test_an_edited_schedule_is_checked_and_repaired(cli):
    Path("in.csv").write_text("job,duration,due\nA,3,3\n[red]B,3,6\n")
    Path("edited.csv").write_text("Job;Start\n[red]B;2\nA;0\n")
    assert 'job "A" and job "[red]B" overlap' in cli("check", "in.csv", "edited.csv", status=1).stdout
    repaired = cli("solve", "in.csv", "--initial", "edited.csv")
    assert "repaired" in repaired.stderr and "Cost 0" in repaired.stdout and "[red]B" in repaired.stdout
    replanned = json.loads(
        cli("solve", "in.csv", "--initial", "edited.csv", "--now", 1, "--stability", 2, "--json").stdout
    )
    assert replanned["breakdown"]["stability"] == 2


def test_a_broken_rule_is_status_1(cli):
    Path("in.csv").write_text("job,duration,deadline\nA,3,2\n")
    assert "after its deadline 2" in cli("solve", "in.csv", status=1).stdout
    assert "hard rules" in cli("pareto", "in.csv", status=1).stderr


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["solve", "missing.csv"], "missing.csv: cannot be read"),
        (["solve", "in.json", "-o", "in.json"], "never overwritten"),
        (["solve", "in.json", "-o", "nowhere/out.json"], "cannot be written"),
        (["solve", "in.json", "-o", "out.pdf"], "not as"),
        (["solve", "in.json", "--method", "tabo"], 'Did you mean "tabu"'),
        (["solve", "in.json", "--now", "noon"], "--now"),
        (["time", "in.json", "--sequence", "A,B"], 'job "C"'),
        (["time", "in.json", "--sequence", "A,A"], "more often"),
        (["convert", "in.json", "-o", "out.csv"], "setups"),
        (["generate", "etsp", "--due", "slack"], "due-date rule"),
        (["bench", "--seeds", "2"], "without --data"),
        (["bench", "--data", "."], "none of the public sets"),
        (["solve", "in.json", "--scheduler", "tcp://127.0.0.1:not-a-port"], "No Dask scheduler"),
    ],
)
def test_bad_input_is_status_2_with_a_message(cli, arguments, message):
    shutil.copy(EXAMPLE, "in.json")
    result = cli(*arguments, status=2)
    assert message in result.stderr and result.stdout == ""
    assert os.listdir() == ["in.json"]


def test_pareto_writes_the_front_and_the_schedule_at_a_makespan(cli):
    schedule = json.loads(
        cli("pareto", EXAMPLE, "--makespan", 60, "--front", "f.json", "--front", "f.svg", "--json").stdout
    )
    assert schedule["makespan"] <= 60 and schedule["cost"] == gpujit.read_front("f.json").cost_at(60)
    assert "the soonest ends at" in cli("pareto", EXAMPLE, "--makespan", 10, status=1).stderr


def test_info_and_bench_describe_this_machine(cli):
    assert json.loads(cli("info", "--json").stdout)["versions"]["gpujit"] == gpujit.__version__
    cli("bench", "--quick", "-o", "b.json", "-o", "b.png")
    rows = json.loads(Path("b.json").read_text())["throughput"]
    assert {row["problem"] for row in rows} == {"one machine", "ETSP", "JIT-JSP", "workshop"}


def test_the_quality_benchmark_resumes_and_a_missing_file_fails_alone(cli):
    os.makedirs("data/sks_et")
    present = quality.cases("data", ["sks_et"], 30)[:2]
    for case in present:
        Path("data", case.file).write_text("2\n5 0 5 1 3\n5 0 5 1 1\n")
    arguments = "bench", "--data", "data", "--every", 30, "--results", "r.jsonl", "--json"
    cli(*arguments, status=2)
    first = Path("r.jsonl").read_text()
    Path("r.jsonl").write_text(first + '{"version": 1, "se')
    assert json.loads(cli(*arguments, "--seeds", 2, status=2).stdout)["quality"][0]["runs"] == 4
    assert Path("r.jsonl").read_text().startswith(first)
    assert sorted((r["instance"], r["seed"], r["cost"]) for r in quality.load("r.jsonl")) == [
        (c.instance, s, 5) for c in present for s in (0, 1)
    ]


def test_a_benchmark_of_several_methods_has_a_row_for_each_run_that_can_be_checked_again(cli):
    os.makedirs("data/fjsp")
    (case,) = quality.cases("data", ["fjsp"], 1000)
    Path("data", case.file).write_text("2 2 2\n1 2 1 50 2 50\n1 2 1 50 2 50\n")
    arguments = ["bench", "--data", "data", "--every", 1000, "--results", "r.jsonl", "--runs", "runs.csv", "--json"]
    arguments += ["--method", "edd", "--method", "tabu", "--seed", 3, "--seeds", 2, "--max-evaluations", 9]
    assert [row["runs"] for row in json.loads(cli(*arguments, "--tenure", 2).stdout)["quality"]] == [2, 2]
    rows = list(csv.DictReader(Path("runs.csv").read_text("utf-8-sig").splitlines()))
    assert [(row["method"], row["seed"], "tenure" in row["options"], row["cost"]) for row in rows] == [
        (method, seed, method == "tabu", "50") for method in ("edd", "tabu") for seed in "34"
    ]
    cli(*arguments, "--tenure", 3)  # Only the runs of tabu are new.
    evaluator, records = gpujit.Evaluator(case.read("data")), quality.load("r.jsonl")
    assert len(records) == 6
    for record in records:
        assert (
            evaluator.costs([record["sequence"]], assignment=record["assignment"])[0] == record["history"][-1][2] == 50
        )
    assert 'has no option "beta"' in cli(*arguments, "--beta", 2, status=2).stderr


def test_local_workers_solve_many_files_and_a_bad_one_fails_alone(cli):
    Path("bad.csv").write_text("duration\n-1\n")
    result = cli(
        "solve", "bad.csv", EXAMPLE, "--seeds", 2, "--workers", 2, "-o", "{name}-{seed}.json", "--json", status=2
    )
    assert [(entry["seed"], "error" in entry) for entry in json.loads(result.stdout)] == [
        (None, True),
        (0, False),
        (1, False),
    ]
    assert sorted(os.listdir()) == ["bad.csv", "one-machine-0.json", "one-machine-1.json"]


# It says when the search is under way, so that the signal comes neither too soon nor after a fixed wait.
ANNOUNCING = """
import contextlib, sys
from gpujit.cli import display, main
def announce(progress):
    if progress.iteration == 2:
        print("searching", file=sys.stderr, flush=True)
display.progress_line = lambda: contextlib.nullcontext(announce)
main()
"""


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_writes_the_best_schedule_so_far(folder, number):
    instance = gpujit.generate("babu-girish")
    gpujit.write(instance, "in.json")
    command = [sys.executable, "-c", ANNOUNCING, "solve", "in.json", "--time-limit", "600", "-o", "out.json"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, stdout=subprocess.DEVNULL, text=True) as process:
        assert "searching\n" in process.stderr
        process.send_signal(number)
        assert process.wait(900) == 130
    assert gpujit.read_schedule("out.json", instance).cost < gpujit.solve(instance, method="edd").cost


def solve_briefly(_=None):
    return gpujit.solve(gpujit.generate("babu-girish"), max_iterations=2, threads=2).schedule


def send_schedule(connection):
    connection.send(solve_briefly())


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_solve_works_from_two_threads_and_after_a_fork():
    expected = solve_briefly()
    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(solve_briefly, range(2))) == [expected] * 2
    ours, theirs = multiprocessing.Pipe()
    child = multiprocessing.get_context("fork").Process(target=send_schedule, args=(theirs,), daemon=True)
    child.start()
    assert ours.poll(900) and ours.recv() == expected


def test_solve_works_where_no_cache_can_be_written(folder):
    shutil.copytree(EXAMPLE.parents[1] / "gpujit", "gpujit", ignore=shutil.ignore_patterns("__pycache__"))
    for init in list(Path("gpujit").rglob("__init__.py")):
        init.with_name("__pycache__").touch()  # A file in the way stops root too, as permissions would not.
    environment = {**os.environ, "XDG_CACHE_HOME": os.devnull, "HOME": os.devnull, "NUMBA_CACHE_DIR": ""}
    done = subprocess.run(
        [sys.executable, "-m", "gpujit", "solve", EXAMPLE, "--json"], env=environment, capture_output=True, text=True
    )
    assert "Compiling" in done.stderr
    assert json.loads(done.stdout)["cost"] == gpujit.solve(gpujit.read(EXAMPLE)).cost


def test_solve_many_keeps_the_order_and_isolates_failures():
    instances = [gpujit.generate("yerra", jobs=12), gpujit.generate("etsp")]
    with ThreadPoolExecutor(2) as pool:
        outcomes = gpujit.solve_many(instances, [4, 2], pool, method="greedy-insert")
    assert [outcome.seed for outcome in outcomes[:2]] == [4, 2]
    assert all(isinstance(outcome, gpujit.InputError) for outcome in outcomes[2:])
    assert pickle.loads(pickle.dumps(outcomes[0])) == outcomes[0]


def test_a_dask_worker_can_die_without_a_result_being_lost_or_doubled(cli, monkeypatch):
    from distributed import Client, LocalCluster

    monkeypatch.setattr("gpujit.distribution.CONNECT_SECONDS", 300)
    instance = gpujit.generate("babu-girish", jobs=30)
    gpujit.write(instance, "in.json")
    expected = [gpujit.solve(instance, max_iterations=15, seed=seed, threads=1).cost for seed in range(8)]
    settings = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    }
    with LocalCluster(**settings) as cluster, Client(cluster) as client, ThreadPoolExecutor(1) as pool:
        pids = client.run(os.getpid)

        def kill_a_busy_worker():
            for _ in range(90_000):
                for address, tasks in client.processing().items():
                    if tasks:
                        os.kill(pids[address], signal.SIGKILL)
                        return True
                time.sleep(0.01)

        killed = pool.submit(kill_a_busy_worker)
        result = cli(
            "solve",
            "in.json",
            "--seeds",
            8,
            "--max-iterations",
            15,
            "--threads",
            1,
            "--scheduler",
            cluster.scheduler_address,
            "--json",
        )
        assert killed.result()
        address = cluster.scheduler_address
    assert [(entry["seed"], entry["cost"]) for entry in json.loads(result.stdout)] == list(enumerate(expected))
    monkeypatch.setattr("gpujit.distribution.CONNECT_SECONDS", 1)
    assert "No Dask scheduler answers" in cli("solve", "in.json", "--scheduler", address, status=2).stderr
