"""A two-loop job on several workers, in which no anchor is computed twice.

Only the driver runs flows. Each chunk travels with the anchors known so far, and a worker that
would need another hands its chunk back.
"""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

from symred.tools.jobs.job import Arrays, Job
from symred.tools.jobs.points import Chunk
from symred.tools.jobs.tasks import IntegrateTask
from symred.values.two_loop.task import FlowNeededError, without_flows

Item = tuple[tuple[range, Chunk], bytes]
"""A chunk with its indices, and the content of a file of anchors."""


@dataclass(frozen=True)
class _OnAWorker:
    task: IntegrateTask

    def __call__(self, item: Item) -> Arrays:
        if not item[1]:
            return {}
        with tempfile.TemporaryDirectory() as folder, without_flows():
            (path := Path(folder, "anchors")).write_bytes(item[1])
            try:
                return _with_anchors(self.task, path)(item[0])
            except FlowNeededError:
                return {}


def _with_anchors(task: IntegrateTask, path: Path) -> IntegrateTask:
    return replace(task, options=task.options | {"anchors": path})


@contextmanager
def with_shared_anchors(job: Job, task: IntegrateTask) -> Iterator[Job]:
    """The job of that task, with the user's file of anchors or a temporary one."""
    with tempfile.TemporaryDirectory() as folder:
        path = task.options["anchors"] or Path(folder, "anchors")

        def inputs(size: int) -> Iterator[Item]:
            return (
                (item, path.read_bytes() if path.is_file() else b"") for item in job.inputs(size)
            )

        here = _with_anchors(task, path)
        yield replace(
            job, task=_OnAWorker(task), inputs=inputs, fallback=lambda item: here(item[0])
        )
