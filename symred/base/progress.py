"""Signs of life in long work: bars for terminals and notebooks, and lines for logs."""

import sys
import threading
import time
from collections.abc import Iterable, Iterator, Sized
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any, TypeVar

FIRST_LINE, LATER_LINES = 3.0, 30.0  # seconds

Item = TypeVar("Item")


@dataclass(eq=False)
class Stage:
    """Some work under way, of which `done` parts of a `total` are finished, if that is known.

    start: when the first part was finished. That one pays for all preparations, so it is no guide.
    """

    label: str
    total: int = 0
    done: int = 0
    start: float = field(default_factory=time.monotonic)

    def advance(self, parts: int = 1) -> None:
        self.start = self.start if self.done else time.monotonic()
        self.done += parts

    def __str__(self) -> str:
        if not self.total or self.done < 2:
            return self.label
        left = (time.monotonic() - self.start) * (self.total - self.done) / (self.done - 1)
        return f"{self.label}: {self.done} of {self.total}, about {left:.0f} s left"


_stages: ContextVar[list[Stage] | None] = ContextVar("stages", default=None)


@contextmanager
def stage(label: str, total: int = 0) -> Iterator[Stage]:
    """Name the work inside, for the lines that `reported` prints."""
    stages, own = _stages.get(), Stage(label, total)
    stages = [] if stages is None else stages
    stages.append(own)
    try:
        yield own
    finally:
        stages.remove(own)


@contextmanager
def reported(label: str) -> Iterator[None]:
    """While the work inside lasts, print now and then which stage it is in."""
    if _stages.get() is not None:
        yield
        return
    stages, ended = [Stage(label)], threading.Event()

    def report() -> None:
        wait = FIRST_LINE
        while not ended.wait(wait):
            seconds, wait = time.monotonic() - stages[0].start, LATER_LINES
            line = "; ".join(map(str, stages.copy()))
            print(
                f"\rsymred, {seconds:.0f} s: {line}"[not _has_bars() :], file=sys.stderr, flush=True
            )

    token = _stages.set(stages)
    threading.Thread(target=report, daemon=True).start()
    try:
        yield
    finally:
        ended.set()
        _stages.reset(token)


def progress(
    items: Iterable[Item], label: str, total: int | None = None, delay: float = 1
) -> Iterator[Item]:
    """The items, as a `stage`. A bar appears once they have taken `delay` seconds, but not in a
    log."""
    if total is None:
        total = len(items) if isinstance(items, Sized) else 0
    with stage(label, total) as own:
        for item in _with_bar(items, label, total, delay) if _has_bars() else items:
            yield item
            own.advance()


def _has_bars() -> bool:
    return "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())


def _with_bar(items: Iterable[Item], label: str, total: int, delay: float) -> Any:
    from tqdm import tqdm  # Imported late to keep `import symred` quick.

    return tqdm(items, label, total, leave=False, delay=delay)
