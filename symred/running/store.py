"""Programs in the cache: each is planned and printed only if it is not there yet."""

from collections.abc import Callable
from pathlib import Path

from codegen.numpy_printer import print_module, print_table
from codegen.routine import Routine
from symred.base.cache import cache_key, user_cache
from symred.plan.amplitude import Plan


def routine(
    name: str,
    plan: Callable[[], Plan],
    source: Callable[[], str] | None = None,
    prebuilt: Path | None = None,
) -> Routine:
    """`name` must identify the plan. Its module has the plan's labels as LABELS."""

    def bare_module() -> str:
        interface = f"LABELS = {print_table(plan().labels)}"
        return print_module(plan().program, "A program in symred's cache.", interface)

    return Routine(
        user_cache(),
        cache_key(name),
        lambda: plan().program,
        source or bare_module,
        prebuilt,
    )
