"""A run in chunks that can be killed at any moment and resumed.

Finished chunks wait in a folder beside the output, with a manifest that identifies the input.
"""

import json
import os
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from symred.base.errors import InputError
from symred.base.files import read_text, write_text, writing
from symred.base.progress import progress
from symred.running.workers import run_all
from symred.tools.jobs import npz

FORMAT_VERSION = 1
Arrays = Mapping[str, np.ndarray]


class Columns(Protocol):
    """For a task whose chunks choose their own columns, and carry the labels of those."""

    def common(self, chunks: Iterable[Arrays]) -> Arrays:
        """The labels of all the columns."""

    def aligned(self, chunk: Arrays, labels: Arrays) -> Arrays:
        """The chunk with those columns and labels."""


@dataclass(frozen=True)
class Job:
    """`inputs(size)` yields what `task` takes for each run of `size` points, in order.

    `identity` must cover everything that the results depend on. A task that gives no arrays
    leaves its input to the `fallback`, which runs in this process.
    """

    task: Callable[[Any], Arrays]
    inputs: Callable[[int], Iterable[Any]]
    points: int
    identity: str
    constants: Arrays
    columns: Columns | None = None
    fallback: Callable[[Any], Arrays] | None = None

    def run(
        self, output: Path, chunk_size: int, workers: int, scheduler: str | None = None
    ) -> None:
        folder = output.with_name(f"{output.name}.chunks")
        size = self._resume(folder, chunk_size)
        parts = [folder / f"{k}.npz" for k in range(-(-self.points // size))]
        missing = {k for k, path in enumerate(parts) if not path.is_file()}
        under_way: dict[int, Any] = {}
        inputs = (
            (k, under_way.setdefault(k, item))
            for k, item in enumerate(self.inputs(size))
            if k in missing
        )
        results = run_all(self.task, inputs, max(1, min(workers, len(missing))), scheduler)
        try:
            for k, arrays in progress(results, "chunks", len(missing)):
                item = under_way.pop(k)
                _save(parts[k], self.fallback(item) if self.fallback and not arrays else arrays)
            constants = {"format_version": np.array(FORMAT_VERSION), **self.constants}
            if self.columns:
                constants |= (labels := self.columns.common(map(_loaded, parts)))
                for path in parts:
                    _save(path, self.columns.aligned(_loaded(path), labels))
            npz.concatenate(parts, constants, output)
            for path in parts:
                path.unlink()
        finally:
            if not any(folder.glob("*.npz")):  # there is nothing to resume
                for path in (*folder.glob(".*.partial"), folder / "manifest.json"):
                    path.unlink(missing_ok=True)
                with suppress(OSError):  # files that are not ours stay
                    os.rmdir(folder)

    def in_memory(self, chunk_size: int) -> Arrays:
        count = -(-self.points // chunk_size)
        chunks = list(map(self.task, progress(self.inputs(chunk_size), "chunks", count)))
        labels = self.columns.common(chunks) if self.columns else {}
        chunks = [self.columns.aligned(c, labels) for c in chunks] if self.columns else chunks
        joined = {n: np.concatenate([c[n] for c in chunks]) for n in chunks[0] if n not in labels}
        return {**self.constants, **labels, **joined}

    def _resume(self, folder: Path, chunk_size: int) -> int:
        """The chunk size: that of the earlier run, if there is one to resume."""
        path = folder / "manifest.json"
        ours = {"format_version": FORMAT_VERSION, "identity": self.identity}
        if not any(folder.glob("*.npz")):
            write_text(path, json.dumps(ours | {"chunk_size": chunk_size}))
            return chunk_size
        with suppress(InputError, ValueError, KeyError, TypeError, AttributeError):
            theirs = json.loads(read_text(path, 10_000))
            if ours.items() <= theirs.items():
                return int(theirs["chunk_size"])
        raise InputError(
            f"{folder} holds part of a run with other input or options. "
            "Finish that run, remove the folder, or choose another output"
        )


def _save(path: Path, arrays: Mapping[str, Any]) -> None:
    with writing(path) as file:
        np.savez(file, **arrays)


def _loaded(path: Path) -> Arrays:
    with np.load(path) as arrays:
        return dict(arrays)
