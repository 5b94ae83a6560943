"""The values of command-line options."""

import os
import re
from argparse import Namespace
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from codegen.cache import digest
from symred.algebra.polynomial import MAX_CHARACTERS
from symred.amplitudes import reader
from symred.base.errors import InputError, located
from symred.base.files import read_text
from symred.base.numbers import exact_parts, to_doubles
from symred.face.amplitude import Amplitude, identity_of, outline_of, read_amplitude
from symred.face.kernel import Kernel, build_kernel
from symred.kinematics.batch import check_mass_names
from symred.masters.request import indices_of
from symred.masters.tables.files import Table, load_table
from symred.reduction.numerators import least_extent
from symred.reduction.written import Written
from symred.tools.jobs.sources import AmplitudeSource, Source
from symred.topology.load import load_topology
from symred.topology.model import Topology, with_powers


def kernel_from(options: Namespace) -> Kernel:
    topology = _topology(options)
    ranks = _tuples(options.rank, topology.loops, "--rank")
    qtilde = options.qtilde and _tuples(options.qtilde, 2 * topology.loops - 1, "--qtilde")
    return _kernel(topology, ranks, qtilde, options)


def source_from(options: Namespace, exact: bool, is_direct: bool) -> Source:
    """Without --rank, the text gets the least kernel; or none, if it `is_direct`."""
    topology, masses = _topology(options), assignments(options.mass, "--mass", exact)
    check_mass_names(topology, masses)
    file = options.numerator_file
    text = read_text(file, MAX_CHARACTERS) if file else options.numerator or None
    vectors = assignments(options.vector, "--vector", exact)
    written = Written(
        text, options.products, vectors, assignments(options.constant, "--constant", exact)
    )
    if options.rank:
        return Source(topology, kernel_from(options), None if text is None else written, masses)
    if text is None:
        raise InputError(
            "give --numerator or --numerator-file; or --rank, for the file's numerators"
        )
    if options.qtilde or (is_direct and options.drop_scaleless):
        raise InputError("--qtilde and --drop-scaleless need --rank")
    expression, _ = written.read(topology, dict.fromkeys((*topology.mass_symbols, *masses), 0))
    kernel = None if is_direct else _kernel(topology, *least_extent(expression), options)
    return Source(topology, kernel, written, masses)


def names_an_amplitude(options: Namespace) -> bool:
    """Whether the first argument is a file with one, and no topology."""
    if options.loop_momenta is None:
        own = ("external_momenta", "invariant", "expression", "families", "pave_factor")
        if any(getattr(options, name, None) for name in (*own, "ultraviolet")):
            raise InputError("an amplitude needs --loop-momenta")
        return False
    for name in ("rank", "family", "qtilde", "numerator", "numerator_file", "powers"):
        if getattr(options, name, None):
            raise InputError(f"an amplitude takes no --{name.replace('_', '-')}")
    return True


def amplitude_from(options: Namespace, exact: bool) -> AmplitudeSource | None:
    """None if the options name a topology."""
    if not names_an_amplitude(options):
        return None
    vectors = assignments(options.vector, "--vector", exact)
    constants = assignments(options.constant, "--constant", exact)
    amplitude, name = read_from(options, sorted(vectors))
    written = Written(None, None, vectors, constants)
    outline = replace(outline_of(amplitude, constants), name=Path(options.topology).stem)
    masses = assignments(options.mass, "--mass", exact)
    return AmplitudeSource(outline, None, written, masses, amplitude, name)


def read_from(options: Namespace, vectors: Sequence[str]) -> tuple[Amplitude, str]:
    """The amplitude in the options' file, and a word that identifies it."""
    relations = [word.split("=") for word in options.invariant or ()]
    if any(len(sides) != 2 for sides in relations) or len(dict(relations)) < len(relations):
        raise InputError("write --invariant PRODUCT=VALUE, once for each product")
    with located(path := Path(options.topology)):
        text = read_text(path, reader.MAX_CHARACTERS)
    loops, externals = (
        re.findall(r"[^\s,]+", names or "")
        for names in (options.loop_momenta, options.external_momenta)
    )
    arguments = (loops, externals, options.products, dict(relations) or None)
    amplitude = read_amplitude(
        text,
        *arguments,
        families=options.families or (),
        vectors=vectors,
        expressions=options.expression,
        pave_factor=options.pave_factor,
    )
    return amplitude, digest(text, repr((arguments, options.expression)), identity_of(amplitude))


def is_assignments(word: str) -> bool:
    return "=" in word and not os.path.exists(word)


def _topology(options: Namespace) -> Topology:
    topology = load_topology(options.topology, options.family)
    if not (word := getattr(options, "powers", None)):
        return topology
    return with_powers(topology, indices_of(topology, integers(word, "--powers"), "--powers"))


def _kernel(topology: Topology, ranks: Any, qtilde: Any, options: Namespace) -> Kernel:
    return build_kernel(
        topology,
        ranks,
        options.evanescent,
        options.backend,
        qtilde=qtilde,
        drop_scaleless=options.drop_scaleless,
    )


def _tuples(words: Sequence[str], length: int, option: str) -> list[tuple[int, ...]]:
    """Integers in groups of `length`, as in 5,1 or (5,1)."""
    groups = [re.findall(r"[^\s,()]+", word) for word in words]
    if any(len(g) != length or not all(re.fullmatch("[0-9]{1,9}", n) for n in g) for g in groups):
        example = ",".join("421"[:length])
        raise InputError(
            f"{option} takes {length} number(s) from 0 up for this topology, as in "
            f"{option} {example}"
        )
    return [tuple(map(int, group)) for group in groups]


def assignments(words: Sequence[str] | None, option: str, exact: bool) -> dict[str, Any]:
    """NAME=VALUE or NAME=A,B,C,D. With `exact`, the numbers stay text."""
    result = {}
    for word in words or ():
        name, _, text = map(str.strip, word.partition("="))
        with located(f"{option} {word}"):
            if not (name and text) or name in result:
                raise InputError("write NAME=VALUE, once for each name")
            values = [number(part, exact) for part in text.split(",")]
            if len(values) != (4 if option == "--vector" else 1):
                raise InputError(
                    "a vector has four components, and any other value one, with a decimal point"
                )
            result[name] = values if len(values) > 1 else values[0]
    return result


def number(text: str, exact: bool) -> Any:
    exact_parts(text)
    return text if exact else to_doubles(np.array(text, dtype=object)).item()


def table_from(options: Namespace) -> Table | None:
    fixed = assignments(options.table_fixed, "--table-fixed", exact=True)
    return options.table and load_table(options.table, options.table_family, fixed)


def basis_from(options: Namespace) -> list[tuple[int, ...]] | None:
    if options.basis and not options.masters:
        raise InputError("--basis needs --masters")
    return options.basis and [integers(word, "--basis") for word in options.basis]


def integers(word: str, option: str) -> tuple[int, ...]:
    parts = re.findall(r"[^\s,()\[\]]+", word)
    if not all(re.fullmatch("-?[0-9]{1,9}", part) for part in parts):
        raise InputError(f"{option} takes integers, as in {option} 2,1,1,0,-1")
    return tuple(map(int, parts))
