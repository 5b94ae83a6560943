"""What a process learns is bounded, can be dropped, and never changes a result."""

import numpy as np
import pytest

import symred
from symred.base.memory import Memory, memory
from symred.kinematics.variables import kinematics_of


def test_the_entry_that_was_used_longest_ago_goes_first(monkeypatch):
    monkeypatch.setenv("SYMRED_MEMORY_LIMIT", "25K")
    own = Memory()
    own.put("a", 1, 10_000)
    own.put("b", 2, 10_000)
    assert own.get("a") == 1
    assert own.recall("c", lambda: 3, lambda _: 10_000) == 3
    assert [own.get(key) for key in "abc"] == [1, None, 3]
    assert own.size == 20_000


def test_a_limit_that_is_no_size_is_refused(monkeypatch):
    monkeypatch.setenv("SYMRED_MEMORY_LIMIT", "plenty")
    with pytest.raises(symred.SymredError, match="SYMRED_MEMORY_LIMIT"):
        Memory().put("a", 1)


def test_results_need_no_memory(monkeypatch):
    point = {"s": np.linspace(-3, 20, 7), "m0": 1, "m1": 1, "m2": 1}
    first = symred.integrate("sunrise", point, digits=10)
    assert memory.size > 0
    symred.forget()
    assert memory.size == 0 == kinematics_of.cache_info().currsize
    monkeypatch.setenv("SYMRED_MEMORY_LIMIT", "0")
    second = symred.integrate("sunrise", point, digits=10)
    assert memory.size == 0
    assert (abs(first.values[0] - second.values[0]) <= first.errors[0] + second.errors[0]).all()
