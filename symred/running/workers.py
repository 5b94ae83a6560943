"""Where chunks are computed: in this process, on local cores, or on a Dask cluster."""

import logging
import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import (
    FIRST_COMPLETED,
    Executor,
    Future,
    ThreadPoolExecutor,
    wait,
)
from contextlib import AbstractContextManager, contextmanager, suppress
from subprocess import PIPE
from typing import Any, TypeVar

from symred.base.errors import ToolError, optional
from symred.base.pickling import dumps

Item = TypeVar("Item")
Result = TypeVar("Result")


def run_all(
    task: Callable[[Item], Result],
    inputs: Iterable[tuple[int, Item]],
    workers: int,
    scheduler: str | None,
    isolated: bool = False,
) -> Iterator[tuple[int, Result]]:
    """Each input's number and result, as they finish. Only a few are under way at once.

    A lone worker is this process itself, unless the task must be `isolated` from it.
    """
    if workers == 1 and not scheduler and not isolated:
        yield from ((number, task(item)) for number, item in inputs)
        return
    with pool(workers, scheduler) as (executor, capacity):
        running: dict[Future[Result], int] = {}

        def finish_until(count: int) -> Iterator[tuple[int, Result]]:
            while len(running) > count:
                for future in wait(running, return_when=FIRST_COMPLETED).done:
                    yield running.pop(future), future.result()

        for number, item in inputs:
            running[executor.submit(task, item)] = number
            yield from finish_until(capacity())
        yield from finish_until(0)


def pool(
    workers: int, scheduler: str | None
) -> AbstractContextManager[tuple[Executor, Callable[[], int]]]:
    """Workers that live while the context does, and how many tasks keep them busy."""
    return _dask(scheduler) if scheduler else _processes(workers)


class _Processes(ThreadPoolExecutor):
    """Each thread hands its work to a Python of its own.

    Unlike those of multiprocessing, they do not import the caller's script, so it needs no guard.
    """

    def __init__(self, workers: int) -> None:
        super().__init__(workers)
        self._own, self.started = threading.local(), list[subprocess.Popen[bytes]]()

    def submit(self, task: Callable[..., Any], /, *arguments: Any, **_: Any) -> Future[Any]:
        return super().submit(self._ask, dumps((task, arguments)))

    def _ask(self, request: bytes) -> Any:
        if not hasattr(self._own, "process"):
            code = f"import sys; sys.path[:] = sys.argv[1:]; import {__name__} as w; w.serve()"
            folders = [os.fspath(p) for p in sys.path if isinstance(p, str | os.PathLike)]
            self._own.process = subprocess.Popen(
                [sys.executable, "-c", code, *folders], stdin=PIPE, stdout=PIPE
            )
            self.started.append(self._own.process)
        try:
            pickle.dump(request, self._own.process.stdin)
            self._own.process.stdin.flush()
            result, error = pickle.load(self._own.process.stdout)
        except (OSError, EOFError, pickle.UnpicklingError):
            raise ToolError("a worker process died; run the same command again to resume") from None
        if error:
            raise error
        return result


@contextmanager
def _processes(workers: int) -> Iterator[tuple[Executor, Callable[[], int]]]:
    own = _Processes(workers)
    try:
        yield own, lambda: workers
    finally:
        own.shutdown(wait=False, cancel_futures=True)
        for process in own.started:
            process.kill()
        own.shutdown()
        for process in own.started:
            with suppress(OSError), process:
                process.kill()


def serve() -> None:
    """A worker's life. It ends at once when its input does, so a killed run leaves none behind."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    requests: queue.SimpleQueue[bytes] = queue.SimpleQueue()
    # The pipes leave the standard streams. A task may print; and on Windows, a library that is
    # being loaded waits for any read of the standard input to end.
    questions, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)

    def listen() -> None:
        with suppress(EOFError, pickle.UnpicklingError):
            while True:
                requests.put(pickle.load(questions))
        os._exit(1)

    threading.Thread(target=listen, daemon=True).start()
    while True:
        task, arguments = pickle.loads(requests.get())
        answer: tuple[Any, Exception | None]
        try:
            answer = task(*arguments), None
        except Exception as error:
            answer = None, error
        answers.write(dumps(answer))
        answers.flush()


@contextmanager
def _silenced(*names: str) -> Iterator[None]:
    """Dask logs a traceback for each failure that we report in a line."""
    loggers = list(map(logging.getLogger, names))
    levels = [each.level for each in loggers]
    for each in loggers:
        each.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        for each, level in zip(loggers, levels, strict=True):
            each.setLevel(level)


@contextmanager
def _dask(address: str) -> Iterator[tuple[Executor, Callable[[], int]]]:
    distributed = optional("distributed", "dask")
    try:
        client = distributed.Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ToolError(f"cannot reach the Dask scheduler at {address}: {error}") from None
    with _silenced("distributed", "distributed.client", "tornado.application", "asyncio"), client:
        try:
            yield client.get_executor(pure=False), lambda: 1 + sum(client.nthreads().values())
        except distributed.KilledWorker:
            raise ToolError(
                "workers keep dying on one chunk; run the command again to resume"
            ) from None
        except Exception:  # which one a lost scheduler causes depends on the moment
            if _answers(client):
                raise
            raise ToolError(
                f"lost the Dask scheduler at {address}; run the same command again to resume"
            ) from None


def _answers(client: Any) -> bool:
    """Whether the scheduler does. The client's own status lags behind."""
    with suppress(Exception):
        if client.status == "running":
            return bool(client.sync(client.scheduler.identity, callback_timeout=10))
    return False
