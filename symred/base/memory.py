"""What this process has learned from earlier calls: points with known masters, anchors, and the
precision that was needed. It has one owner, so that it is bounded and can be dropped.

Nothing here is needed for a result. What is missing is read from the cache, or found again.
"""

import os
import sys
import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

from symred.base.cache import bytes_in

DEFAULT_LIMIT = "1G"
_LEAST_SIZE = 1000  # bytes that any entry is counted as, with its key

Value = TypeVar("Value")


class Memory:
    """Values by key. Beyond SYMRED_MEMORY_LIMIT, those that were used longest ago are dropped.

    A key is a tuple that begins with the kind of thing that it names.
    """

    def __init__(self) -> None:
        self._entries: OrderedDict[Hashable, tuple[Any, int]] = OrderedDict()
        self._lock = threading.Lock()
        self.size = 0

    def get(self, key: Hashable, default: Any = None) -> Any:
        with self._lock:
            if (entry := self._entries.get(key)) is None:
                return default
            self._entries.move_to_end(key)
            return entry[0]

    def put(self, key: Hashable, value: Any, size: int = 0) -> None:
        """Remember a value. One that alone is past the limit is dropped at once, with all others.

        size: the bytes that the value holds, or may grow to.
        """
        setting = os.environ.get("SYMRED_MEMORY_LIMIT") or DEFAULT_LIMIT
        limit, size = bytes_in(setting, "SYMRED_MEMORY_LIMIT"), max(size, _LEAST_SIZE)
        with self._lock:
            self.size += size - self._entries.pop(key, (None, 0))[1]
            self._entries[key] = value, size
            while self.size > limit:
                self.size -= self._entries.popitem(last=False)[1][1]

    def recall(
        self, key: Hashable, find: Callable[[], Value], size_of: Callable[[Value], int]
    ) -> Value:
        """The value under the key, which is found and remembered if need be."""
        if (value := self.get(key)) is None:
            value = find()
            self.put(key, value, size_of(value))
        return value

    def clear(self) -> None:
        with self._lock:
            self._entries.clear()
            self.size = 0


memory = Memory()


def forget() -> None:
    """Free what earlier calls have left in this process: known points, anchors, records and code.

    Later calls give the same results within their errors, and start as in a new process. The cache
    on disk and files of anchors are not touched.
    """
    memory.clear()
    ours = [m for name, m in sys.modules.copy().items() if name.startswith(("symred.", "codegen."))]
    for module in ours:
        for member in list(vars(module).values()):
            # A cache with a bound holds what was derived for some family; one without holds the
            # few tables and libraries that all share.
            if hasattr(type(member), "cache_clear") and member.cache_info().maxsize:
                member.cache_clear()
