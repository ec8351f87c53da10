"""The formats of the public sets with shared resources or an oven."""

import re

from gpujit.files.literature.reader import Data, Reader
from gpujit.model.limits import MAX_COUNT, MAX_OPERATIONS

NO_MACHINE = {"name": "machine", "count": "unlimited"}
MOST_UNITS = 1 << 20


def _needs(demands: dict[str, int]) -> Data:
    return {"needs": needs} if (needs := {name: units for name, units in demands.items() if units}) else {}


def _precede(jobs: list[Data], before: int, after: int) -> None:
    jobs[after].setdefault("after", []).append(str(before))


def rcjs_words(text: str) -> str:
    return re.sub(r"(?m)^[ \t]*\\.*", "", text)


def rcjs(reader: Reader) -> Data:
    machines, jobs = reader.whole("the number of machines", 1, MAX_OPERATIONS), list[Data]()
    units = reader.whole("the resource's capacity", 1, MOST_UNITS)
    for machine in range(machines):
        for _ in range(reader.whole("a machine's number of jobs", 0, MAX_OPERATIONS)):
            reader.word("a job's name")
            release, step, due = reader.number("a release"), reader.duration(), reader.number("a due date")
            step |= {"machine": machine} | _needs({"resource": reader.whole("a demand", 0, units)})
            jobs.append(reader.job([step], release=release, due=due, tardiness_cost=reader.number("a weight", 0)))
    for _ in range(reader.whole("the number of precedences", 0, len(jobs) ** 2)):
        _precede(jobs, *(reader.whole("a job", 1, len(jobs)) - 1 for _ in range(2)))
    return {"resources": [{"name": "resource", "count": units}], "jobs": jobs}


def varying_crew(reader: Reader) -> Data:
    """Read one machine whose capacity changes over time.

    The crew's k-th member is away while the capacity is below k.
    """
    reader.expect("nop:")
    count, periods, jobs = reader.jobs(), list[tuple[float, float, int]](), []
    reader.expect("nint:")
    for _ in range(reader.whole("the number of intervals", 1, MAX_OPERATIONS)):
        begin = reader.number("an interval's begin")
        if begin != (expected := periods[-1][1] if periods else 0):
            reader.fail(f"the interval begins at {begin}. It must begin at {expected}, and leave no gap.")
        periods.append((begin, reader.number("an interval's end"), reader.whole("a capacity", 0, MAX_COUNT)))
    for _ in range(count):
        reader.number("a job's number")
        step = reader.duration() | {"needs": {"crew": 1}, "pausable": False}
        jobs.append(reader.job([step], due=reader.number("a due date"), tardiness_cost=1, deadline=periods[-1][1]))
    crew = [
        {"name": f"crew {k}", "skills": ["crew"], "closed": [[begin, end] for begin, end, size in periods if size < k]}
        for k in range(1, max(size for _, _, size in periods) + 1)
    ]
    return {"machines": [NO_MACHINE], "resources": crew, "jobs": jobs}


def minizinc_words(text: str) -> str:
    text = re.sub(r"%.*|array2d|\d+\.\.\d+|[][(),=]", " ", text)
    return re.sub(r"[{};]", r" \g<0> ", text)


def project(reader: Reader) -> Data:
    """Read a project with earliness and tardiness costs.

    MiniZinc's assignments may come in any order. Its targets and its limit are for starts.
    """

    def go_to(name: str) -> None:
        reader.position = 0
        reader.skip_to(name)

    def values(name: str, count: int, most: int = MOST_UNITS) -> list[int]:
        go_to(name)
        found = [reader.whole(f"a value of {name}", 0, most) for _ in range(count)]
        reader.expect(";")
        return found

    (count,), (kinds,), (limit,) = (values(name, 1) for name in ("n_tasks", "n_res", "t_max"))
    durations, counts, demands = values("d", count), values("rc", kinds), values("rr", kinds * count)
    names, aims, jobs = [f"R{k + 1}" for k in range(kinds)], values("deadline", 3 * count), []
    for k, duration in enumerate(durations):
        step = {"duration": duration} | _needs(dict(zip(names, demands[k::count], strict=True)))
        costs = {"earliness_cost": aims[3 * k + 1], "tardiness_cost": aims[3 * k + 2]}
        jobs.append(reader.job([step], due=aims[3 * k] + duration, deadline=limit - 1 + duration, **costs))
    go_to("suc")
    for k in range(count):
        reader.expect("{")
        while reader.peek() != "}":
            _precede(jobs, k, reader.whole("a successor", 1, count) - 1)
        reader.expect("}")
    reader.expect(";")
    known = {"n_tasks", "n_res", "t_max", "d", "rc", "rr", "deadline", "suc"}
    for position in [k for k in range(len(reader.words)) if reader.words[k - 1] == ";"]:
        reader.position = position
        if (name := reader.word("a name")) not in known:
            reader.fail(f'"{name}" is unknown here, or is given twice.')
        known.remove(name)
    reader.position = len(reader.words)
    resources = [{"name": name, "count": units} for name, units in zip(names, counts, strict=True)]
    return {"machines": [NO_MACHINE], "resources": resources, "jobs": jobs}


def patterson(reader: Reader, *, with_materials: bool = False) -> Data:
    """Read Patterson's format for projects, in which PSPLIB is kept.

    With materials (Koné et al. 2013), the first and the last task are dummies, whose amounts do not count.
    """
    count, kinds = reader.jobs(), reader.whole("the number of resources", 1, MAX_COUNT)
    names = [f"M{k + 1}" for k in range(reader.whole("the number of materials", 0, MAX_COUNT) if with_materials else 0)]
    resources = [{"name": f"R{k + 1}", "count": reader.whole("a capacity", 1, MOST_UNITS)} for k in range(kinds)]
    materials = [{"name": name, "stock": reader.number("a stock", 0)} for name in names]
    jobs, pairs = list[Data](), list[tuple[int, int]]()
    for k in range(count):
        step = reader.duration() | _needs({f"R{r + 1}": reader.whole("a demand", 0, MOST_UNITS) for r in range(kinds)})
        amounts = [reader.number("an amount", 0) for _ in names * 2]
        if names and 0 < k < count - 1:
            step |= {
                key: dict(zip(names, amounts[side::2], strict=True)) for side, key in enumerate(("uses", "yields"))
            }
        jobs.append(reader.job([step]))
        followers = range(reader.whole("the number of successors", 0, count))
        pairs += [(k, reader.whole("a successor", 1, count) - 1) for _ in followers]
    for pair in pairs:
        _precede(jobs, *pair)
    return {"machines": [NO_MACHINE], "resources": resources, "materials": materials, "jobs": jobs, "makespan_cost": 1}


def oven(reader: Reader) -> Data:
    count, capacity, jobs = reader.jobs(), reader.number("the oven's capacity", 0), []
    for _ in range(count):
        step, due = reader.duration(), reader.number("a due date")
        step["size"], weight = reader.number("a size", 0), reader.number("a weight", 0)
        jobs.append(reader.job([step], due=due, tardiness_cost=weight, release=reader.number("a release")))
    if reader.peek():
        reader.expect("end", "problem", "specification")
    return {"machines": [{"name": "machine", "capacity": capacity}], "jobs": jobs}
