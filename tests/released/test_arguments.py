"""Every public function takes its arguments in every form that users hold them."""

import inspect

import pytest
from released import calls

import gpujit


@pytest.mark.parametrize("name", calls.NAMES)
def test_each_form_gives_what_plain_lists_do(name):
    for seed, form in enumerate(calls.FORMS):
        assert calls.play(name, form, seed) == calls.play(name, "list", seed), form


def test_every_public_function_is_called():
    owners = gpujit, gpujit.measures, gpujit.Evaluator, gpujit.Front, gpujit.Instance
    members = (member for owner in owners for member in inspect.getmembers(owner, inspect.isroutine))
    names = {name for name, member in members if name[0] != "_" and member.__module__.startswith("gpujit")}
    source = inspect.getsource(calls)
    assert {name for name in names if f".{name}(" not in source} <= {
        "to_frame",
        "show",
        "real_argument",
        "whole_argument",
    }
