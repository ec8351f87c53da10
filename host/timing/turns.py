"""A timed sequence as its machines' turns: loads, or single operations, each with its setup."""

from typing import NamedTuple

import numpy as np

from gpujit.host.problem import Problem, integers
from gpujit.kernels.compiling.jit import Array


class Turns(NamedTuple):
    """By machine, and then in order."""

    members: Array  # all modes
    first: Array  # by turn: where its members begin
    mode: Array  # that leads it
    work: Array
    setup: Array
    opens: Array  # whether nothing comes before it on its machine


def turns_of(problem: Problem, sequence: Array, starts: Array) -> Turns:
    members, sharing = sequence[np.argsort(problem.machine[sequence], kind="stable")], problem.sharing
    leads = np.ones(len(members), bool)
    if sharing:
        group, start = sharing.group[members], starts[problem.operation[members]]
        leads[1:] = (group[1:] < 0) | (np.diff(group) != 0) | (np.diff(start) != 0)
    mode = members[first := np.flatnonzero(leads)]
    machine, family = problem.machine[mode], problem.family[mode]
    opens = (np.diff(machine, prepend=-1) != 0) | (sharing.is_unlimited[machine] if sharing else False)
    work, setup = (np.maximum.reduceat(each[members], first) for each in (problem.duration, problem.own_setup))
    before, edges = (
        np.where(opens, -1, np.roll(family, 1)),
        np.searchsorted(machine, np.arange(len(problem.setups) + 1)),
    )
    for matrix, begin, end in zip(problem.setups, edges, edges[1:], strict=False):
        setup[begin:end] += matrix[before[begin:end], family[begin:end]]
    return Turns(members, first, mode, work, setup, opens)


def machine_costs(problem: Problem, sequence: Array, starts: Array, ends: Array) -> int:
    """Of idle time and of setups."""
    turns, rates = turns_of(problem, sequence, starts), problem.machine_rates
    machine, firsts = problem.machine[turns.mode], turns.mode[turns.opens]
    last = np.zeros(len(problem.setups), np.int64)
    np.maximum.at(last, machine, ends[problem.operation[turns.mode]])
    idle = integers([problem.open_time(number, end) for number, end in enumerate(last.tolist())])
    np.subtract.at(idle, machine, turns.work + turns.setup)
    if problem.first_wait is not None:
        idle[problem.machine[firsts]] += problem.first_wait[firsts]
    if problem.sharing:
        idle[np.unique(machine)] -= problem.sharing.free[np.unique(machine)]
    setups = rates.setup[machine] @ turns.setup - rates.setup[problem.machine[firsts]] @ rates.unpaid[firsts]
    return int(rates.idle @ idle + setups)
