"""Compile the usual C libraries of a first two-loop call on an idle core, while Python records."""

import threading
from contextlib import suppress
from functools import cache

from codegen.cache import Cache
from codegen.errors import CodegenError
from codegen.tapes.elimination import modular_library
from codegen.tapes.replay import library_in_words
from symred.base.errors import ToolError
from symred.ode.collocation import QUOTIENTS, ROWS, WALKS, library


@cache
def compile_ahead(store: Cache, is_batch: bool) -> None:
    """Whoever needs a library later waits for it, and meets any error for themselves."""

    def work() -> None:
        with suppress(CodegenError, ToolError):
            modular_library(store)
            library_in_words(store, 2 if is_batch else 3, "replay.c")
            library(4, ROWS)
            library(4, QUOTIENTS)
            if is_batch:
                library(2, WALKS)
                library(3, WALKS)

    threading.Thread(target=work).start()
