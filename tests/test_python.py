"""Frames, open files, arrays of dates, notebooks and types."""

import inspect
import io
import re
import runpy
import subprocess
import sys
from pathlib import Path

import nbformat
import numpy as np
import pandas as pd
import polars as pl
import pytest
from nbclient import NotebookClient

import gpujit
from gpujit import Instance

ROOT = Path(__file__).parents[1]
START = "2026-03-02 08:00"
TEXT = "Job,Duration (min),Due,Late cost\nA,180,2026-03-02 11:00,2\nB,30,,\n"


def orders():
    return pd.DataFrame(
        {
            "Job": ["A", "B"],
            "Duration": pd.to_timedelta([180, 30], unit="min"),
            "Due": pd.to_datetime(["2026-03-02 11:00", None]),
            "Late cost": [2, np.nan],
        }
    )


@pytest.mark.parametrize(
    "source",
    [
        orders,
        lambda: orders().set_index("Job"),
        lambda: orders().convert_dtypes(),
        lambda: pl.DataFrame(
            {
                name: column.to_numpy().tolist() if name == "Job" else column.to_numpy()
                for name, column in orders().items()
            }
        ),
        lambda: io.StringIO(TEXT),
        lambda: io.BytesIO(TEXT.encode("utf-16")),
    ],
)
def test_frames_and_open_files_are_read_as_a_sheet_is(source):
    a, b = gpujit.read(source(), start=START, unit="minutes").jobs
    assert (a.name, a.operations[0].duration, a.due.closes, a.due.tardiness_cost) == ("A", 180, 180, 2)
    assert (b.name, b.operations[0].duration, b.due) == ("B", 30, None)


@pytest.mark.parametrize("convert", [lambda series: series, pd.Series.to_numpy, list])
def test_arrays_may_hold_lengths_dates_and_gaps(convert):
    duration, due, cost = (convert(orders()[name]) for name in ("Duration", "Due", "Late cost"))
    a, b = Instance.from_arrays(duration, due=due, tardiness_cost=cost, start=START, unit="hours").jobs
    assert (a.operations[0].duration, a.due.closes, b.operations[0].duration, b.due) == (3, 3, 0.5, None)


def test_a_length_of_time_is_never_read_as_nanoseconds():
    with pytest.raises(gpujit.InputError, match="unit"):
        Instance.from_arrays(np.array([3], "timedelta64[h]").astype("timedelta64[ns]"))


def test_floats_are_short_decimals_or_else_get_a_resolution():
    assert Instance.from_arrays([0.1 + 0.2]).jobs[0].operations[0].duration == 0.3
    (job,) = Instance.from_arrays([7], due=14, release=1, resolution=5).jobs
    assert (job.operations[0].duration, job.due.closes, job.release) == (10, 10, 5)
    durations = np.random.default_rng(0).random(9)
    with pytest.warns(gpujit.InputWarning, match="resolution"):
        instance = Instance.from_arrays(durations, due=2)
    longer = [job.operations[0].duration for job in instance.jobs] - durations
    assert np.all((longer >= 0) & (longer <= durations.mean() / 1000))


@pytest.mark.parametrize("library", ["pandas", "polars"])
def test_schedules_and_fronts_become_frames(library):
    instance = gpujit.read(orders(), start=START, unit="minutes")
    frame = gpujit.solve(instance).schedule.to_frame(library)
    assert type(frame).__module__.startswith(library)
    assert (list(frame["job"]), frame["end"][0]) == (["A", "B"], pd.Timestamp("2026-03-02 11:00"))
    assert list(gpujit.pareto(instance).to_frame(library)["cost_to"]) == [0]


@pytest.mark.parametrize("jobs", [3, 3000])
def test_things_show_themselves_briefly_with_names_escaped(jobs):
    instance = Instance.from_arrays([20] * jobs, "<i>", name=[f"<b>{k}" for k in range(jobs)], due=70)
    result = gpujit.solve(instance, method="edd")
    front = gpujit.Front.from_sequences(instance, [result.sequence])
    for value in (instance, result, result.schedule, gpujit.Schedule.from_dict(result.to_dict()), front):
        page = value._repr_html_()
        assert 100 < len(page) < 60_000 and len(repr(value)) < 300 and not re.search("<[bi]>", page)
    assert "&lt;b&gt;0" in instance._repr_html_() and "<svg" in result._repr_html_()


def test_importing_loads_no_frame_library():
    code = "import sys, gpujit; gpujit.solve, gpujit.read; print({'pandas', 'polars'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], cwd=ROOT, text=True) == "set()\n"


def test_no_public_function_returns_any():
    owners = [getattr(gpujit, name) for name in gpujit.__all__]
    members = [each for owner in owners for name, each in vars(owner).items() if not name.startswith("_")]
    functions = [getattr(each, "fget", getattr(each, "__func__", each)) for each in owners + members]
    returned = {each.__qualname__: each.__annotations__.get("return") for each in filter(inspect.isfunction, functions)}
    assert len(returned) > 30
    assert [name for name, kind in returned.items() if str(kind) in ("Any", "typing.Any")] == []


def test_the_typed_script_runs():
    assert runpy.run_path(str(Path(__file__).with_name("typed_script.py")))["result"].cost == 3


def test_the_example_notebook_runs(folder):
    notebook = nbformat.read(ROOT / "examples" / "destroy-and-repair.ipynb", 4)
    NotebookClient(notebook, timeout=900).execute()
    assert "<svg" in notebook.cells[-1].outputs[0].data["text/html"]
