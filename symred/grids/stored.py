"""A grid's file: its samples, from which a build resumes, and the finished grid if there is one.

The first line is JSON, with the format, its version, and the SHA-256 of all that follows. The
second is JSON too, and describes the grid. The rest is an .npz archive of plain arrays.
"""

import hashlib
import io
import json
import zipfile
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from symred.base.errors import InputError, located
from symred.base.files import writing
from symred.grids.finished import Finished
from symred.grids.runtime import Table
from symred.grids.samples import Answer, Kind, Samples
from symred.grids.segments import Variable

FORMAT, VERSION = "symred grid", 1


class Stored(NamedTuple):
    variables: tuple[Variable, ...]
    samples: Samples
    finished: Finished | None


def save(path: Path, stored: Stored) -> None:
    variables, samples, finished = stored
    about: dict[str, Any] = {
        "variables": [variable._asdict() for variable in variables],
        "kind": samples.kind and samples.kind._asdict(),
    }
    arrays: dict[str, Any] = {
        "node_points": samples.points,
        "node_values": samples.values,
        "node_errors": samples.errors,
    }
    if finished:
        about |= {"digits": finished.digits, "warnings": finished.warnings}
        arrays |= finished.table._asdict()
        arrays |= {"bounds": finished.bounds, "relative_errors": finished.relative_errors}
    body = io.BytesIO()
    body.write(json.dumps(about).encode() + b"\n")
    archive = io.BytesIO()
    np.savez(archive, **arrays)
    body.write(archive.getbuffer())
    checksum = hashlib.sha256(body.getbuffer()).hexdigest()
    with writing(path) as file:
        file.write(json.dumps({"format": FORMAT, "version": VERSION, "sha256": checksum}).encode())
        file.write(b"\n")
        file.write(body.getbuffer())


def load(path: Path) -> Stored:
    with located(path):
        about, _, archive = _checked_body(path).partition(b"\n")
        try:
            return _parsed(
                json.loads(about), dict(np.load(io.BytesIO(archive), allow_pickle=False))
            )
        except (ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile) as error:
            raise InputError(f"the grid's file is damaged: {error!r}") from None


def _checked_body(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            try:
                head = json.loads(file.readline(1000))
            except (ValueError, RecursionError):
                head = None
            if not isinstance(head, dict) or head.get("format") != FORMAT:
                raise InputError("this is not the file of a grid")
            if head.get("version") != VERSION:
                raise InputError(
                    f"the grid's file has version {head.get('version')!r}, and this symred reads "
                    f"only version {VERSION}"
                )
            body = file.read()
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}") from None
    if hashlib.sha256(body).hexdigest() != head.get("sha256"):
        raise InputError("the grid's file is damaged: its checksum is wrong")
    return body


def _parsed(about: dict[str, Any], arrays: dict[str, np.ndarray]) -> Stored:
    def with_tuples(fields: dict[str, Any]) -> dict[str, Any]:
        return {k: tuple(v) if isinstance(v, list) else v for k, v in fields.items()}

    variables = tuple(Variable(**with_tuples(fields)) for fields in about["variables"])
    samples = Samples(len(variables))
    if about["kind"]:
        kind = Kind(**with_tuples(about["kind"]))
        answer = Answer(kind, arrays["node_values"], arrays["node_errors"])
        samples.add(arrays["node_points"], answer)
    if "digits" not in about:
        return Stored(variables, samples, None)
    table = Table(*(arrays[name] for name in Table._fields))
    quality = arrays["bounds"], arrays["relative_errors"], tuple(about["warnings"])
    return Stored(variables, samples, Finished(about["digits"], table, *quality))
