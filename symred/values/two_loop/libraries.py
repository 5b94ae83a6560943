"""Compile the C libraries of a first two-loop call on an idle core, while Python records.

Whoever needs a library later waits for it, and meets any error for themselves.
"""

import threading
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache, partial

from codegen.cache import Cache
from codegen.errors import CodegenError
from codegen.tapes.elimination import modular_library
from codegen.tapes.replay import library_in_words
from symred.base.errors import ToolError
from symred.ode.collocation import QUOTIENTS, ROWS, WALKS, library
from symred.ode.limbs import limb_library
from symred.ode.ray import Effort

USUAL_WORDS = 4  # of a flow's ends; none takes fewer, so that the guess below is seldom wrong
_USUAL_DIGITS = 25  # of a result, up to which those words do for most flows


@cache
def compile_ahead(store: Cache, digits: float, reduction_words: int, is_batch: bool) -> None:
    """Those that a call for these digits is likely to need, before anything is recorded.

    reduction_words: those in which a lone point's reduction is replayed.
    """
    jobs = [
        partial(modular_library, store),
        partial(library_in_words, store, 2 if is_batch else reduction_words, "replay.c"),
    ]
    if digits <= _USUAL_DIGITS:
        jobs += [partial(library, USUAL_WORDS, files) for files in (ROWS, QUOTIENTS)]
    if is_batch:
        jobs += [partial(library, words, WALKS) for words in (2, 3)]
    _start(jobs)


@cache
def compile_for_flow(store: Cache, effort: Effort) -> None:
    """Those of a flow, once its equations have shown how many words it takes."""
    if effort.in_limbs:
        _start([partial(limb_library, store, effort.words)])
    else:
        _start(
            [partial(library, effort.end_words, ROWS), partial(library, effort.words, QUOTIENTS)]
        )


def _start(jobs: Sequence[Callable[[], object]]) -> None:
    def work() -> None:
        with suppress(CodegenError, ToolError):
            for job in jobs:
                job()

    threading.Thread(target=work).start()
