"""What a search written in Python pays for each call of `Evaluator`.

python bench/calls.py
"""

import re
import time
import timeit
from functools import partial
from pathlib import Path

import numpy as np

import gpujit
from gpujit.host.timing.shop.warm import PRICED


def microseconds(call):
    call()
    return min(timeit.repeat(call, number=200, repeat=15)) / 200 * 1e6


def calls(jobs):
    instance = gpujit.generate("babu-girish", jobs=jobs)
    evaluator, sequence = gpujit.Evaluator(instance, threads=1), np.array(gpujit.solve(instance, method="edd").sequence)
    rest = np.delete(sequence, jobs // 2)
    return {
        "costs": microseconds(lambda: evaluator.costs([sequence])),
        "neighborhood": microseconds(lambda: evaluator.neighborhood(sequence, "insert")),
        "best_move": microseconds(lambda: evaluator.best_move(sequence, "insert")),
        "insertions": microseconds(lambda: evaluator.insertions(rest, sequence[jobs // 2])),
    }


def prepared(instance, method="edd"):
    result = gpujit.solve(instance, method=method)
    return gpujit.Evaluator(instance, threads=1), np.array(result.sequence), np.array(result.assignment)


def on_shops():
    evaluator, sequence, _ = prepared(gpujit.generate("jit-jsp", jobs=2, machines=2))
    state, move = evaluator.at(sequence), evaluator.neighborhood(sequence, "shift").moves[:1]
    costs, warm = microseconds(lambda: evaluator.costs([sequence])), microseconds(lambda: state.costs(move))
    print(f"A shop of four operations: costs {costs:.1f} us, State.costs {warm:.1f} us")
    for recipe, sizes in (("babu-girish", {"jobs": 100}), ("jit-jsp", {"jobs": 20, "machines": 10})):
        evaluator, sequence, _ = prepared(gpujit.generate(recipe, **sizes), "vnd")
        fresh, starts = (microseconds(partial(call, [sequence])) for call in (evaluator.costs, evaluator.starts))
        print(f"{recipe}: costs {fresh:.1f} us, starts {starts / fresh:.2f}x that")
    state, moves = evaluator.at(sequence), evaluator.neighborhood(sequence, "critical").moves
    samples = [np.random.default_rng(seed).permutation(moves)[:15] for seed in range(10)]
    for call in (state.costs, state.best_move):
        each = np.mean([microseconds(partial(call, sample)) for sample in samples]) / 15
        print(f"One of 15 critical arcs, in State.{call.__name__}: {each / fresh:.2f}x a fresh timing")


def on_parallel_machines():
    data = gpujit.generate("babu-girish", jobs=100).to_dict() | {"machines": []}
    for job in data["jobs"]:
        job["operations"][0] |= {"machine": ["A", "B"]}
    evaluator, sequence, chosen = prepared(gpujit.Instance.from_dict(data))
    call = partial(evaluator.insertions, np.delete(sequence, 50), sequence[50], assignment=chosen)
    print(f"insertions on two machines, 100 positions: {microseconds(call):.1f} us")


def tutorial():
    """Its tabu search against the built-in one, with the same moves."""
    text, names = (Path(__file__).parent.parent / "docs/local-search.md").read_text(), {"np": np}
    exec(re.search(r"def tabu_search.*?return best, best_cost", text, re.S)[0], names)
    instance, names["rng"], steps = gpujit.generate("jit-jsp", jobs=20, machines=10), np.random.default_rng(0), 20_000
    evaluator, sequence, _ = prepared(instance)
    names["tabu_search"](state := evaluator.at(sequence), 10)
    began, before = time.perf_counter(), state._order.counts[PRICED]
    names["tabu_search"](state, steps)
    own = (state._order.counts[PRICED] - before) / (time.perf_counter() - began)
    result = gpujit.solve(instance, None, steps, method="tabu", neighborhoods=["critical"], tenure=16, sample=15)
    print(
        f"The tutorial's tabu search: {own:,.0f} moves a second, {own * result.seconds / result.evaluations:.2f}x ours"
    )


if __name__ == "__main__":
    small, large = calls(10), calls(100)
    print("10 jobs:", ", ".join(f"{name} {time:.1f} us" for name, time in small.items()))
    position, move = (large["insertions"] - small["insertions"]) / 90, large["neighborhood"] / (100 * 99)
    print(f"100 jobs: insertions {large['insertions']:.1f} us, {position:.3f} us a position; a move {move:.3f} us")
    on_shops()
    on_parallel_machines()
    tutorial()
