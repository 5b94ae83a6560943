"""Integrals compiled by pySecDec: built once, cached, and run for any parameters."""

import atexit
import contextlib
import json
import math
import os
import shutil
import signal
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple

from codegen.cache import digest
from symred.base.cache import user_cache
from symred.base.errors import ToolError
from symred.base.laurent import Measured
from symred.base.memory import memory
from symred.running.cores import local_cores

MAX_PARAMETERS = 32  # the size of the parameter arrays in pySecDec's workers
_SCRIPT = Path(__file__).with_name("process.py")
_SIGMAS = 5  # pySecDec states one standard deviation, and keeps the luckier of two lattices
_ROUNDING = 1e-13  # its errors are statistical only
_START_UP = 30  # seconds a run, for its workers and for the choice of a contour

_spare_folders: list[Path] = []  # a temporary one, once the cache has refused a library


class Accuracy(NamedTuple):
    rtol: float
    timeout: float


@contextlib.contextmanager
def _naming_the_cause() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise ToolError(
            f"pySecDec's files, in the cache or the temporary folder, failed: {error}"
        ) from None


class Library:
    """The compiled integral for a request to `process.generate`."""

    @_naming_the_cause()
    def __init__(self, request: dict[str, Any]) -> None:
        self._folder = _built(request)
        description = json.loads((self._folder / "integrand.json").read_text())
        (self.lowest_order,) = description["lowest_orders"]

    @_naming_the_cause()
    def integrate(
        self, runs: Sequence[Mapping[str, complex]], accuracy: Accuracy
    ) -> list[Measured]:
        # Other numerators at the same point need the same masters, so runs are remembered.
        keys = [("pySecDec", digest(repr((self._folder, run, accuracy)))) for run in runs]
        results = {key: memory.get(key) for key in keys}
        if new := {key: run for key, run in zip(keys, runs, strict=True) if not results[key]}:
            parameters = [
                {name: (z.real, z.imag) for name, z in run.items()} for run in new.values()
            ]
            job = {"runs": parameters, "workers": local_cores(), "timeout": accuracy.timeout}
            job["rtol"] = accuracy.rtol / (2 * _SIGMAS)
            # pySecDec waits for ever if one of its workers dies.
            limit = min(len(new) * (accuracy.timeout + _START_UP), 1e6)
            output = _run(
                [sys.executable, "-P", str(_SCRIPT), "integrate"], self._folder, job, limit
            )
            for key, rows in zip(new, json.loads(output.splitlines()[-1]), strict=True):
                if not all(math.isfinite(number) for row in rows for number in row):
                    raise ToolError(
                        "pySecDec gave no finite result: the timeout is too short, or "
                        "the point is on a threshold"
                    )
                values = {k: complex(re, im) for k, re, im, _ in rows}
                floor = _ROUNDING * max(map(abs, values.values()), default=0)
                results[key] = values, {k: _SIGMAS * e + floor for k, *_, e in rows}
                memory.put(key, results[key])
        return [results[key] for key in keys]


def _built(request: dict[str, Any]) -> Path:
    if not find_spec("pySecDec"):
        raise ToolError(
            "the scalar integrals need pySecDec, g++ and make: in the symred checkout, run "
            "pip install '.[secdec]'. Or supply the integrals with values="
        )
    name = digest(
        json.dumps(request), version("pySecDec"), _SCRIPT.read_bytes(), os.uname().machine
    )
    store = user_cache()
    for folder in (store.root / "secdec", *_spare_folders):
        if os.path.isfile(folder / name / "sum.json"):
            store.touch(f"secdec/{name}")
            return folder / name
    for tool in ((os.environ.get("CXX") or "g++").split()[0], "make"):
        if not shutil.which(tool):
            raise ToolError(f"pySecDec needs {tool}; install it (Debian: apt install g++ make)")
    with tempfile.TemporaryDirectory() as build:
        _run([sys.executable, "-P", str(_SCRIPT), "generate"], Path(build), request)
        _run(["make", f"-j{local_cores()}", "disteval"], Path(build, "sum"))
        built = Path(build, "sum", "disteval")
        store.count_growth(sum(file.stat().st_size for file in built.iterdir()))
        try:
            return _moved(built, store.root / "secdec" / name)
        except OSError:  # the cache is full, or not ours
            if not _spare_folders:
                _spare_folders.append(Path(tempfile.mkdtemp()))
                atexit.register(shutil.rmtree, _spare_folders[0], ignore_errors=True)
            return _moved(built, _spare_folders[0] / name)


def _moved(built: Path, place: Path) -> Path:
    """Copy a folder so that it appears whole."""
    place.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=place.parent) as stage:
        shutil.copytree(built, Path(stage, place.name))
        try:
            Path(stage, place.name).rename(place)
        except OSError:
            if not (place / "sum.json").is_file():  # else a concurrent build came first
                raise
    return place


def _run(
    command: list[str], folder: Path, request: object = None, limit: float | None = None
) -> str:
    # pySecDec's makefiles call python3, which must be ours; and they must not join a caller's make.
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ.get("PATH", "")])
    environment = os.environ | {"PATH": path, "MAKEFLAGS": ""}
    with tempfile.TemporaryDirectory() as scratch, contextlib.ExitStack() as stack:
        files = [stack.enter_context(open(Path(scratch, n), "w+", errors="replace")) for n in "ioe"]
        json.dump(request, files[0])
        files[0].seek(0)
        process = subprocess.Popen(
            command,
            cwd=folder,
            env=environment | {"TMPDIR": scratch},
            stdin=files[0],
            stdout=files[1],
            stderr=files[2],
            process_group=0,
        )
        try:
            process.wait(limit)
        except subprocess.TimeoutExpired:
            raise ToolError(f"pySecDec gave no answer in {limit:g} s; raise the timeout") from None
        finally:  # its workers and compilers go with it
            with contextlib.suppress(ProcessLookupError, PermissionError):
                os.killpg(process.pid, signal.SIGKILL)
            process.wait()
        output, messages = (Path(file.name).read_text(errors="replace") for file in files[1:])
    if process.returncode:
        last = (messages.strip() or output.strip() or "it was killed").splitlines()[-1]
        raise ToolError(f"pySecDec failed: {last[-300:]}")
    return output
