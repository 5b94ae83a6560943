"""The commands that work through many points."""

import json
from argparse import Namespace
from collections.abc import Iterable, Iterator, Mapping
from contextlib import nullcontext
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from codegen.cache import digest
from symred.base.counts import check_count
from symred.base.errors import InputError, LimitError, optional
from symred.base.files import MAX_JSON_CHARACTERS, read_text, write_text, writing
from symred.running.cores import local_cores
from symred.tools.checks.stability import CURVES, Protocol, Stability
from symred.tools.cli.arguments import (
    amplitude_from,
    assignments,
    basis_from,
    is_assignments,
    kernel_from,
    number,
    source_from,
    table_from,
)
from symred.tools.jobs import npz
from symred.tools.jobs.anchored import with_shared_anchors
from symred.tools.jobs.job import FORMAT_VERSION, Job
from symred.tools.jobs.points import Chunk, Layout, PointFile, open_points
from symred.tools.jobs.sources import Source
from symred.tools.jobs.tasks import IntegrateTask, MastersTask, ReduceTask, as_text
from symred.values.series import Series, at_point
from symred.values.verdict import DOUBLES_HOLD

MAX_JSON_NUMBERS = 2_000_000
_NUMBERS_IN_A_CHUNK = 2_000_000


def reduce(options: Namespace) -> None:
    exact = options.precision is not None or options.digits is not None
    settings = {
        k: getattr(options, k)
        for k in ("precision", "digits", "eps_order", "on_shell", "return_digits")
    }
    settings |= {
        "eps": options.eps and number(options.eps, exact),
        "bad_points": "nan" if options.mark_bad else "raise",
    }
    identity, basis = settings | {"bad_points": None}, basis_from(options)
    if table := table_from(options):
        options.masters = True
    if options.masters:
        identity |= {"basis": basis, "table": table and table.fingerprint}
        settings |= {"basis": basis, "table": table}
    source = source_from(options, exact, options.masters or options.evanescent == "eliminate")
    task = (MastersTask if options.masters else ReduceTask)(source, settings)
    points, integrals = _open_points(options, source, exact), source.integrals()
    width = len(integrals) * (1 + (options.eps_order or 0))
    numbers = width + (len(source.kernel.monomials) if source.kernel else 10 * width)
    size = _chunk_size(options, max(1, _NUMBERS_IN_A_CHUNK // numbers // (20 if exact else 1)))
    labels = {
        "indices": np.array([i.indices for i in integrals]),
        "evanescent": np.array([i.evanescent for i in integrals]),
    }
    job = Job(
        task,
        partial(_numbered_chunks, points),
        points.count,
        _identity(source, points, identity),
        {
            "topology": np.array(source.topology.name),
            "treatment": np.array("eliminate" if options.masters else options.evanescent),
            **({} if options.masters else labels),
        },
        task if isinstance(task, MastersTask) else None,
    )
    output = options.output
    if output and output.suffix == ".npz":
        job.run(output, size, options.workers or local_cores(), options.scheduler)
        with np.load(output) as result:
            columns = len(result["masters" if options.masters else "indices"])
            noun = "masters" if options.masters else "integrals"
            print(f"{output}: {points.count} points, {columns} {noun}{_failures(result)}")
    elif output and output.suffix != ".json":
        raise InputError(f"{output}: the output must end in .npz or .json")
    elif points.count * (1 if options.masters else width) > MAX_JSON_NUMBERS or options.scheduler:
        raise LimitError(
            f"JSON takes {MAX_JSON_NUMBERS} numbers at most, computed here; write to an .npz file"
        )
    else:
        arrays = job.in_memory(size)
        _emit({name: _to_json(array) for name, array in arrays.items()}, output)


def integrate(options: Namespace) -> None:
    exact, output = (options.digits or 0) > DOUBLES_HOLD, options.output
    as_given = exact or is_assignments(options.points)
    source = amplitude_from(options, as_given) or source_from(options, as_given, True)
    names = ("eps_order", "digits", "method", "values", "write_values", "rtol", "timeout")
    settings = {name: getattr(options, name) for name in names}
    settings |= {"dimension": options.dimension} if options.dimension != 4 else {}
    settings |= {"ultraviolet": True} if options.ultraviolet else {}
    table = table_from(options)
    identity = settings | {"table": table and table.fingerprint}
    identity |= {"values": options.values and read_text(options.values, MAX_JSON_CHARACTERS)}
    settings |= {"table": table, "bad_points": "nan" if options.mark_bad else "raise"}
    settings |= {"anchors": options.anchors}
    is_fast = not (table or options.values or options.method == "secdec")
    # The workers share the points. Where there are anchors, they also share each flow's samples.
    has_flows = source.topology.loops == 2 or (is_fast and source.makes_anchors)
    shared = {"workers": options.workers, "scheduler": options.scheduler}
    task = IntegrateTask(source, settings | (shared if has_flows else {}))
    is_fast &= not (has_flows and options.method == "flow")
    is_batched = is_fast or not has_flows
    size = _chunk_size(options, (100 if exact else 2000 if has_flows else 5000) if is_fast else 1)
    is_npz = output and output.suffix == ".npz"
    if is_assignments(options.points):
        if source.kernel or is_npz:
            raise InputError("with invariants, leave out --rank, and write to a .json file")
        invariants = assignments(str(options.points).split(","), "the invariant", exact=True)
        _print([source.integrate(invariants, None, source.masses, **task.options)], options)
        return
    points = _open_points(options, source, exact, not source.kernel)
    if options.write_values and points.count > 1:
        raise InputError("--write-values needs one point")
    if is_npz:
        inputs = partial(_numbered_chunks, points)
        labels = {"topology": np.array(source.topology.name)}
        job = Job(task, inputs, points.count, _identity(source, points, identity), labels, task)
        workers = (options.workers or local_cores()) if is_batched else 1
        is_shared = has_flows and is_batched and (workers > 1 or options.scheduler)
        with with_shared_anchors(job, task) if is_shared else nullcontext(job) as job:
            job.run(output, size, workers, options.scheduler if is_batched else None)
        with np.load(output) as result:
            print(f"{output}: {points.count} points{_failures(result)}")
    elif not has_flows and options.scheduler:
        raise InputError("with --scheduler, write to an .npz file")
    else:
        _print(map(task.series, _numbered_chunks(points, size)), options)


def _print(chunks: Iterable[Series], options: Namespace) -> None:
    """Any output file is kept up to date, since a point can take long."""

    def entry(value: Any, error: float) -> dict[str, Any]:
        parts = (value.real, value.imag)
        if not np.isfinite(error):
            return {"value": None, "error": None}
        texts = None if isinstance(value, complex) else [as_text(x, options.digits) for x in parts]
        return {"value": texts or parts, "error": error}

    results: list[Any] = []
    for chunk in chunks:
        shape = np.shape(chunk.errors[options.eps_order])
        for series in (at_point(chunk, k) for k in range(shape[0])) if shape else [chunk]:
            print(f"point {len(results)}\n{series}", flush=True)
            results.append({k: entry(v, series.errors[k]) for k, v in series.values.items()})
        if options.output:
            _emit({"series": results}, options.output)


def stability(options: Namespace) -> None:
    optional("matplotlib", "plot")
    check_count("--points", options.points, 1, 10**12)
    kernel, masses = kernel_from(options), assignments(options.mass, "--mass", exact=False)
    protocol = Protocol(
        kernel, options.energy, options.cut, options.seed, masses, options.subsample
    )
    settings = {
        name: np.array(getattr(options, name)) for name in ("energy", "cut", "seed", "subsample")
    }
    job = Job(
        protocol.measure,
        lambda size: ((k, min(k + size, options.points)) for k in range(0, options.points, size)),
        options.points,
        digest(kernel.fingerprint, kernel.backend, repr((settings, masses, options.points))),
        settings,
    )
    stem = str(options.output).removesuffix(".npz").removesuffix(".png")
    data, picture = Path(f"{stem}.npz"), Path(f"{stem}.png")
    job.run(data, _chunk_size(options, 500), options.workers or local_cores(), options.scheduler)
    result = Stability.of(npz.read_in_pieces(data, list(CURVES), 10_000))
    with writing(picture) as file:
        result.plot().savefig(file, format="png", dpi=130)
    print(result, data, picture, sep="\n")


def _open_points(
    options: Namespace, source: Source, exact: bool, takes_invariants: bool = False
) -> PointFile:
    topology, path = source.topology, Path(options.points)
    if options.output and options.output.resolve() == path.resolve():
        raise InputError("the output would overwrite the points")
    layout = Layout(
        topology.external_momenta,
        [name for name in topology.mass_symbols if name not in source.masses],
        [name for name in topology.invariants.symbols if name not in source.masses],
        len(source.kernel.monomials) if source.kernel and not source.written else 0,
        exact,
        list(source.masses),
        takes_invariants and bool(topology.invariants.symbols),
    )
    return open_points(path, layout)


def _numbered_chunks(points: PointFile, size: int) -> Iterator[tuple[range, Chunk]]:
    for k, chunk in enumerate(points.chunks(size)):
        yield range(k * size, min((k + 1) * size, points.count)), chunk


def _identity(source: Source, points: PointFile, settings: dict[str, Any]) -> str:
    """Marking bad points changes no finished chunk, so it must not be among the settings."""
    kernel = source.kernel
    names = (kernel.fingerprint, kernel.backend) if kernel else (repr(source.topology),)
    return digest(*names, points.fingerprint, repr((*source.identity, settings)))


def _failures(result: Mapping[str, np.ndarray]) -> str:
    failed = int(result["failed"].sum())
    return f", {failed} points marked as failed" if failed else ""


def _chunk_size(options: Namespace, default: int) -> int:
    for name in ("chunk_size", "workers"):
        if getattr(options, name) is not None:
            check_count(f"--{name.replace('_', '-')}", getattr(options, name), 1, 10**9)
    return int(options.chunk_size or default)


def _to_json(array: np.ndarray) -> Any:
    if array.dtype.kind == "c":
        return {"re": _to_json(array.real), "im": _to_json(array.imag)}
    entries = array.astype(object)
    if array.dtype.kind == "f":
        entries[~np.isfinite(array)] = None
    return entries.tolist()


def _emit(document: dict[str, Any], output: Path | None) -> None:
    text = json.dumps({"format_version": FORMAT_VERSION} | document)
    if output:
        write_text(output, text + "\n")
    else:
        print(text)
