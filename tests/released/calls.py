"""Seeded calls of every public function, with their arguments in each form that users hold them.

Run as a program, it saves what each call gives under the gpujit on the path, which may be an old release.
"""

import io
import json
import pickle
import random
import sys
import tempfile
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl

import gpujit
from gpujit import Evaluator, Front, Instance, measures

CPU = {"backend": "cpu", "threads": 1}
TYPES = "int8", "uint8", "int16", "int32", "uint32", "int64", "uint64", "float16", "float32", "float64"


def nested(values, outer, each=lambda value: value):
    return outer([nested(v, outer, each) for v in values]) if isinstance(values, list) else each(values)


def read_only(values):
    array = np.array(values)
    array.flags.writeable = False
    return array


def table(values, series, frame):
    return frame(values) if isinstance(values[0], list) else series(values)


def labelled(kind, **options):
    return lambda values: kind(values, index=range(len(values) + 7, 7, -1), **options)


class Form:
    """`row` makes a column or a matrix, and `one` a single number. `is_whole` says whether they suit counts."""

    def __init__(self, row, one=lambda value: value, is_whole=True):
        self.row, self.one = row, one
        self.numbers, self.count = (row, one) if is_whole else (list, int)


FORMS = {
    "list": Form(list),
    "tuple": Form(partial(nested, outer=tuple)),
    "floats": Form(partial(nested, outer=list, each=float), float, False),
    **{name: Form(partial(np.array, dtype=name), np.dtype(name).type, "int" in name) for name in TYPES},
    **{
        f"{name} scalars": Form(
            partial(nested, outer=list, each=np.dtype(name).type), np.dtype(name).type, "int" in name
        )
        for name in TYPES
    },
    "objects": Form(partial(np.array, dtype=object), is_whole=False),
    "view": Form(lambda values: np.repeat(np.array(values)[::-1], 2, axis=-1)[::-1, ...][..., ::2]),
    "fortran": Form(np.asfortranarray),
    "big-endian": Form(partial(np.array, dtype=">i4")),
    "read-only": Form(read_only),
    "masked": Form(np.ma.array),
    "pandas": Form(partial(table, series=labelled(pd.Series), frame=labelled(pd.DataFrame))),
    "pandas floats": Form(partial(table, series=labelled(pd.Series, dtype=float), frame=pd.DataFrame), float, False),
    "pandas nullable": Form(partial(table, series=labelled(pd.Series, dtype="Int64"), frame=pd.DataFrame)),
    "polars": Form(partial(table, series=pl.Series, frame=partial(pl.DataFrame, orient="row"))),
}


class Calls:
    """Each public method is a call. Its result is plain data, and does not depend on the clock."""

    def __init__(self, form, seed):
        self.row, self.one, self.numbers, self.count = form.row, form.one, form.numbers, form.count
        self.rng = rng = random.Random(seed)
        self.order, self.orders = rng.sample(range(5), 5), [rng.sample(range(5), 5) for _ in range(3)]
        self.columns = {
            "due": self._draw(5, 25),
            "earliness_cost": self._draw(1, 4),
            "tardiness_cost": self._draw(1, 9),
        }
        self.single = Instance.from_arrays(self._draw(1, 9), **self.columns)
        self.routes = [rng.sample(range(2), 2) for _ in range(3)]
        self.shop = Instance.from_arrays([self._draw(1, 9, 2) for _ in range(3)], self.routes, due=self._draw(5, 20, 3))

    def _draw(self, low, high, count=5):
        return [self.rng.randint(low, high) for _ in range(count)]

    def one_machine_from_arrays(self):
        columns = {**self.columns, "release": self._draw(0, 5), "deadline": self._draw(60, 99)}
        columns |= {"flow_cost": self._draw(0, 2), "holding_cost": self._draw(0, 2)}
        rows = {name: self.row(values) for name, values in columns.items()}
        return Instance.from_arrays(self.row(self._draw(1, 9)), **rows, idle_cost=self.one(2)).to_dict()

    def values_for_all(self):
        values = {"due": self.one(9), "tardiness_cost": self.one(2), "makespan_cost": self.one(1)}
        return Instance.from_arrays(self.row(self._draw(1, 9)), **values).to_dict()

    def windows_and_setups(self):
        windows, setups = [[due, due + 3] for due in self._draw(5, 25)], [self._draw(0, 5) for _ in range(5)]
        rows = {"due": self.row(windows), "setup": self.row(setups), "initial_setup": self.row(self._draw(0, 5))}
        return Instance.from_arrays(self.row(self._draw(1, 9)), **rows).to_dict()

    def shop_from_arrays(self):
        durations, dues = ([self._draw(1, 30, 2) for _ in range(3)] for _ in range(2))
        return Instance.from_arrays(
            self.row(durations), self.numbers(self.routes), operation_due=self.row(dues)
        ).to_dict()

    def counts_and_waits(self):
        rows = {"count": self.count(2), "min_wait": self.row([[0, 1]] * 3), "setup_time": self.one(1)}
        return Instance.from_arrays(self.row([[3, 4]] * 3), self.numbers(self.routes), **rows).to_dict()

    def from_dict(self):
        step = {"duration": self.one(3), "family": "a", "holding_cost": self.one(1)}
        job = {"due": self.row([4, 6]), "tardiness_steps": self.row([[7, 2], [9, 3]]), "operations": [step]}
        machine = {"name": "m", "families": ["a", "b"], "setup": self.row([[0, 1], [2, 0]])}
        return Instance.from_dict({"jobs": [job | {"release": self.one(1)}], "machines": [machine]}).to_dict()

    def choices_from_dict(self):
        step = {"machine": self.numbers([0, 1]), "duration": self.row([3, 4]), "setup_time": self.row([1, 0])}
        return Instance.from_dict({"jobs": [{"operations": [step]}], "closed": self.row([[1, 2], [5, 6]])}).to_dict()

    def generate(self):
        recipes = {"yerra": {"idle_cost": self.one(2)}, "etsp": {"machines": self.count(2)}, "babu-girish": {}}
        sizes = {"seed": self.count(3), "jobs": self.count(4)}
        return [gpujit.generate(recipe, **sizes, **own).to_dict() for recipe, own in recipes.items()]

    def costs(self):
        orders = [[0, 2, 1, 4, 3, 5], [4, 5, 2, 3, 0, 1]]
        single, shop = (Evaluator(each, "cpu", self.count(1)) for each in (self.single, self.shop))
        return single.costs(self.numbers(self.orders)).tolist(), shop.costs(self.numbers(orders)).tolist()

    def schedule_and_check(self):
        schedule = Evaluator(self.single, **CPU).schedule(self.numbers(self.order))
        data = schedule.to_dict()
        data["operations"] = [step | {"start": self.one(step["start"])} for step in data["operations"]]
        data["cost"] = self.one(7)
        return schedule.cost, gpujit.check(self.single, data).cost, gpujit.Schedule.from_dict(data).operations

    def moves(self):
        evaluator, found = Evaluator(self.single, **CPU), []
        for kind, block in (("swap", 1), ("insert", 1), ("insert", 2)):
            arguments = self.numbers(self.order), kind, self.count(3), self.count(block)
            hood = evaluator.neighborhood(*arguments)
            found += hood.moves.tolist(), hood.costs.tolist(), hood.apply(self.count(1)).tolist()
            found += evaluator.best_move(*arguments), evaluator.best_move(self.numbers(self.orders), kind)
        return found

    def assignments(self):
        instance = Instance.from_arrays([3, 4, 5], count=2, due=4)
        evaluator, chosen = Evaluator(instance, **CPU), {"assignment": self.numbers([0, 1, 1])}
        return evaluator.neighborhood(self.numbers([2, 0, 1]), "reassign", **chosen).costs.tolist()

    def partial_sequences(self):
        evaluator, rest = Evaluator(self.single, **CPU), self.order[1:]
        inserted = evaluator.insertions(self.numbers(rest), self.count(self.order[0]))
        return inserted.tolist(), evaluator.costs(self.numbers([rest]), partial=True).tolist()

    def own_search(self):
        evaluator, order = Evaluator(self.single, **CPU), self.numbers(self.order)
        state = evaluator.at(order, self.numbers([0] * 5))
        costs = state.costs(self.numbers([[0, 1], [4, 2]])).tolist()
        state.apply(self.numbers([3, 0]))
        state.remove_job(self.count(2))
        starts, arrays = evaluator.starts(self.numbers(self.orders)), self.shop.arrays(self.numbers([0] * 6))
        return costs, state.insert_job(self.count(2)), starts.tolist(), arrays.duration.tolist()

    def batches(self):
        evaluator = Evaluator(self.single, **CPU)
        batch = evaluator.batch(self.numbers(self.orders), self.numbers([0] * 5)).take(self.numbers([2, 0]))
        moves, costs = batch.best_move("insert", self.count(3), self.count(2), below=self.row([90, 99]))
        batch.apply(self.numbers(moves.tolist()), "insert", self.count(2))
        drawn = evaluator.random_sequences(self.count(2), self.count(1))
        return costs.tolist(), batch.cost.tolist(), batch.sequence.tolist(), drawn.tolist()

    def fronts(self):
        evaluator, front = Evaluator(self.single, **CPU), Front.from_sequences(self.single, self.numbers(self.orders))
        survivors = evaluator.survivors(self.numbers(self.order), front, "swap", self.count(2)).tolist()
        at = front.cost_at(self.one(40)), front.schedule_at(self.one(60)).cost
        return evaluator.tradeoff(self.numbers(self.order)), [each[:2] for each in front.segments], survivors, at

    def pareto_and_measures(self):
        front = gpujit.pareto(self.single, self.one(60), seed=self.count(1), initial=self.numbers(self.order), **CPU)
        other = Front.from_dict(front.to_dict())
        distances = measures.hausdorff_distance(front, other, self.count(9)), measures.distribution(front, other)
        return measures.hypervolume(front, self.row([100, 120])), measures.diversity(front), distances

    def solve(self):
        limits = {"time_limit": self.one(60), "max_iterations": self.count(9), "seed": self.count(1)}
        first = gpujit.solve(self.single, **limits, initial=self.numbers(self.order), threads=self.count(1))
        return (
            first.cost,
            first.optimal,
            gpujit.solve(self.shop, **limits, max_no_improvement=self.count(5), **CPU).cost,
        )

    def rules(self):
        instances = self.single, self.shop, gpujit.generate("jit-jsp", seed=self.order[0])
        return [gpujit.solve(each, method=rule, **CPU).cost for each in instances for rule in ("edd", "spt", "slack")]

    def method_options(self):
        return gpujit.solve(self.shop, method="shifting-bottleneck", beta=self.numbers([2, 1]), **CPU).feasible

    def solve_many(self):
        return [each.cost for each in gpujit.solve_many([self.single], self.numbers([2, 1]), **CPU)]

    def lower_bound(self):
        return gpujit.lower_bound(self.single, self.one(20))

    def replan(self):
        old = Evaluator(self.single, **CPU).schedule(self.order)
        again = gpujit.solve(self.single, initial=old, now=self.one(9), stability=self.one(1), **CPU)
        return again.cost, len(gpujit.replan(self.single, old, now=self.one(9)).jobs)

    def explain(self):
        return gpujit.explain(self.single, Evaluator(self.single, **CPU).schedule(self.numbers(self.order))).to_dict()

    def read_a_frame(self):
        frame = pd.DataFrame({"job": list("abcde"), "duration": np.asarray(self.row(self._draw(1, 9))), "due": 9})
        return gpujit.read(frame).to_dict(), gpujit.read(io.StringIO(frame.to_csv(index=False))).to_dict()

    def write_and_read(self):
        schedule = Evaluator(self.single, **CPU).schedule(self.numbers(self.order))
        front = Front.from_sequences(self.single, self.numbers(self.orders))
        with tempfile.TemporaryDirectory() as folder:
            paths = [Path(folder, f"{name}.csv") for name in "abc"]
            for value, path in zip((self.single, schedule, front), paths, strict=True):
                gpujit.write(value, path)
            read = gpujit.read(paths[0]), gpujit.read_front(paths[2])
            return [each.to_dict() for each in read], gpujit.read_schedule(paths[1], self.single).cost


NAMES = [name for name in vars(Calls) if not name.startswith("_")]


def play(name, form, seed):
    with warnings.catch_warnings(action="ignore"):
        return json.loads(json.dumps(getattr(Calls(FORMS[form], seed), name)(), default=float))


def pickled():
    """Each with what it must still say once it is opened."""
    own = Calls(FORMS["list"], 0)
    values = own.shop, gpujit.solve(own.shop, **CPU), gpujit.pareto(own.single, **CPU)
    return [(pickle.dumps(value), value.to_dict()) for value in values]


if __name__ == "__main__":
    results = {}
    for key in ((name, form, seed) for name in NAMES for seed, form in enumerate(FORMS)):
        try:
            results[key] = play(*key)
        except Exception as error:
            print(key, repr(error), file=sys.stderr)
    Path(sys.argv[1]).write_bytes(pickle.dumps((gpujit.__file__, results, pickled())))
