import html
import io
import json
import re
import shutil
import subprocess
import warnings
from pathlib import Path

import pytest
from matplotlib.figure import Figure

import gpujit

NAMES = ["<script>document.title='run'</script>", "$x$", r"$\nosuch$", "a&b"]
MEASURE = """<script>
const bars = [...document.querySelectorAll(".gantt .bar")], widths = bars.map(bar => bar.getBoundingClientRect().width);
document.body.textContent = JSON.stringify({
  title: document.title, scripts: document.scripts.length - 1, bars: bars.length,
  median: widths.sort((a, b) => a - b)[bars.length >> 1],
  overflow: document.documentElement.scrollWidth - innerWidth,
  hover: bars.map(bar => bar.parentNode.querySelector("title").textContent.split(",")[0]).slice(0, 4),
});</script>"""

FIND = """<script>
const field = document.getElementById("find"), frame = document.querySelector(".scroll");
const zooms = document.getElementsByName("zoom"), before = frame.scrollWidth;
zooms[zooms.length - 1].click();
field.value = " 377";
field.dispatchEvent(new Event("input"));
const steps = [...document.querySelectorAll(".found > g")], buttons = [...document.querySelectorAll("#route button")];
const inView = steps.map((step, k) => {
  buttons[k].click();
  const box = step.querySelector(".bar").getBoundingClientRect();
  return box.left > 0 && box.left < innerWidth;
});
document.body.textContent = JSON.stringify({
  found: document.querySelector(".found").dataset.job, inView, zoom: frame.scrollWidth / before,
});</script>"""


def in_browser(path, script=MEASURE):
    if not shutil.which("chromium"):
        pytest.skip("needs chromium")
    measured = path.with_name("measured.html")
    measured.write_text(path.read_text().replace("</body>", script + "</body>"))
    flags = [
        "--headless",
        "--no-sandbox",
        "--disable-background-networking",
        "--window-size=1400,900",
        f"--user-data-dir={path.parent}/profile",
    ]
    dom = subprocess.run(
        ["chromium", *flags, "--dump-dom", measured.as_uri()], capture_output=True, text=True, timeout=900
    ).stdout
    return json.loads(html.unescape(re.search(r"<body>(.*)</body>", dom, re.S)[1]))


def odd_names():
    return gpujit.solve(gpujit.Instance.from_arrays([5] * 4, NAMES[2], name=NAMES, due=[5, 10, 15, 18]))


def test_names_stay_text_in_the_page(tmp_path):
    gpujit.write(odd_names(), tmp_path / "page.html")
    assert not re.search(r"https?:|src=|href=", (tmp_path / "page.html").read_text())
    seen = in_browser(tmp_path / "page.html")
    assert (seen["title"], seen["scripts"], seen["hover"]) == ("Plan: 1 of 4 jobs late", 1, NAMES)


def test_the_page_is_legible_at_2000_operations(tmp_path):
    gpujit.write(gpujit.solve(gpujit.generate("etsp", jobs=100, machines=20), method="edd"), tmp_path / "page.html")
    seen = in_browser(tmp_path / "page.html")
    assert seen["bars"] == 2000 and seen["median"] > 20 and seen["overflow"] <= 0


def test_an_order_is_found_and_followed_in_a_month_of_work(tmp_path):
    data = gpujit.generate("workshop", jobs=580).to_dict()
    hours = {"calendar": {"start": "2026-03-02T08:00", "unit": "minutes"}, "hours": {"mon-fri": ["08:00-17:00"]}}
    instance = gpujit.Instance.from_dict(data | hours)
    gpujit.write(gpujit.solve(instance, method="edd"), tmp_path / "page.html")
    seen = in_browser(tmp_path / "page.html", FIND)
    job = next(job for job in instance.jobs if job.name == "377")
    assert (seen["found"], seen["inView"]) == ("377", [True] * len(job.operations)) and seen["zoom"] > 1


def test_names_stay_text_in_charts(folder):
    gpujit.write(odd_names(), "chart.png")
    gpujit.write(odd_names(), "chart.svg")
    assert Path("chart.png").read_bytes().startswith(b"\x89PNG")
    assert r"$\nosuch$" in Path("chart.svg").read_text()


def test_plot_functions_draw_on_the_given_axes():
    result, (gantt, front, progress) = odd_names(), Figure().subplots(3)
    assert gpujit.plot.gantt(result, ax=gantt) is gantt
    assert {each.get_label(): each.get_hatch() for each in gantt.collections} == {
        "on time": None,
        "late": "////",
        "due": None,
    }
    assert gpujit.plot.front(gpujit.pareto(result.schedule.instance), ax=front).lines
    assert gpujit.plot.progress(result, ax=progress).lines[0].get_ydata()[-1] == 2


def test_closed_time_is_shaded_and_squeezed_and_work_pauses_in_it(tmp_path):
    instance = gpujit.Instance.from_arrays([4], due=0, closed=[[2, 1000]])
    result = gpujit.solve(instance, now=0)
    ax = gpujit.plot.gantt(result)
    shapes = {each.get_label(): len(each.get_paths()) for each in ax.collections}
    assert (shapes["closed"], shapes["late"]) == (1, 2)
    begin, pause, end = ax.transData.transform([(0, 0), (2, 0), (1000, 0)])[:, 0]
    assert end - pause < (pause - begin) / 10
    gpujit.write(result, tmp_path / "page.html")
    assert in_browser(tmp_path / "page.html")["bars"] == 2 and 'class="now"' in (tmp_path / "page.html").read_text()


def test_a_name_gets_a_font_that_has_its_letters():
    from matplotlib import font_manager, ft2font

    if not any(ft2font.FT2Font(file).get_char_index(ord("\u65cb")) for file in font_manager.findSystemFonts()):
        pytest.skip("needs a font for Japanese")
    figure = gpujit.plot.gantt(gpujit.solve(gpujit.Instance.from_arrays([5], "\u65cb\u76e4"))).figure
    with warnings.catch_warnings(action="error"):
        figure.savefig(io.BytesIO())
