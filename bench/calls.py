"""What a search written in Python pays for each call of `Evaluator`.

python bench/calls.py
"""

import timeit

import numpy as np

import gpujit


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


if __name__ == "__main__":
    small, large = calls(10), calls(100)
    print("10 jobs:", ", ".join(f"{name} {time:.1f} us" for name, time in small.items()))
    position, move = (large["insertions"] - small["insertions"]) / 90, large["neighborhood"] / (100 * 99)
    print(f"100 jobs: insertions {large['insertions']:.1f} us, {position:.3f} us a position; a move {move:.3f} us")
