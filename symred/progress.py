"""Progress bars, shown on a terminal once work has taken a second."""

from collections.abc import Iterable, Iterator
from typing import TypeVar

Item = TypeVar("Item")


def progress(items: Iterable[Item], label: str, total: int | None = None) -> Iterator[Item]:
    from tqdm import tqdm  # Imported late to keep `import symred` quick.

    yield from tqdm(items, label, total, leave=False, delay=1, disable=None)
