"""`lower_bound` against optima, and against published bounds and CP-SAT's.

python bench/bounds.py DATA EVERY BOUNDS

BOUNDS is a CSV file of baptiste2008's published bounds, with the columns `instance` and `lower_bound`.
"""

import csv
import statistics
import sys
from pathlib import Path

import cp_sat

import gpujit
from gpujit.benchmarks import quality


def one_machine(folder, every):
    """bky_et has no published optima here, so two seconds of search stand in. That can only overstate the gap."""
    known = [(case.read(folder), float(case.reference)) for case in quality.cases(folder, ["sks_et"], 1)]
    others = [(gpujit.read(path), None) for path in sorted(Path(folder, "bky_et").iterdir())]
    for name, members in (("sks_et", known), ("bky_et", others)):
        sample = [(instance, best) for instance, best in members if len(instance.jobs) <= 60][::every]
        gaps = [1 - gpujit.lower_bound(each, 2) / (best or gpujit.solve(each, 2).cost) for each, best in sample]
        print(f"{name}, {len(gaps)} instances: mean gap {statistics.mean(gaps):.2%}, worst {max(gaps):.2%}", flush=True)


def shops(folder, every, published):
    shares, wins = [], 0
    for case in quality.cases(folder, ["baptiste2008"], every):
        instance = case.read(folder)
        ours, theirs = gpujit.lower_bound(instance, 10), cp_sat.plain(instance, 10).bound
        shares.append(ours / published[case.instance])
        wins += ours > theirs
        print(f"{case.instance}: {ours:.2f}, published {published[case.instance]}, CP-SAT {theirs:.2f}", flush=True)
    print(
        f"baptiste2008: {statistics.mean(shares):.1%} of the published bounds; above CP-SAT on {wins} of {len(shares)}"
    )


if __name__ == "__main__":
    one_machine(sys.argv[1], int(sys.argv[2]))
    rows = csv.DictReader(Path(sys.argv[3]).read_text().splitlines())
    shops(sys.argv[1], int(sys.argv[2]), {row["instance"]: float(row["lower_bound"]) for row in rows})
