"""The commands about one topology or kernel, and about the cache."""

from argparse import Namespace
from pathlib import Path
from typing import Any

import sympy as sp

import symred
from symred.base.cache import user_cache
from symred.base.errors import InputError, ToolError
from symred.face.amplitude import outline_of
from symred.kinematics.sorting import sorter_of
from symred.kinematics.variables import kinematics_of
from symred.masters.sources import family_masters
from symred.tools.checks.suite import TOLERANCE
from symred.tools.cli.arguments import (
    assignments,
    basis_from,
    kernel_from,
    names_an_amplitude,
    read_from,
)
from symred.tools.jobs.points import Layout, open_points
from symred.values.one_loop.covariant import functions_named


def list_topologies(_: Namespace) -> None:
    print(f"{'name':<20}{'loops':>6}{'momenta':>9}{'lines':>7}  masses")
    for t in map(symred.load_topology, symred.bundled_topologies()):
        lines = sum(power > 0 for power in t.powers)
        print(
            f"{t.name:<20}{t.loops:>6}{len(t.external_momenta):>9}{lines:>7}  "
            f"{', '.join(t.mass_symbols) or '-'}"
        )


def cache(options: Namespace) -> None:
    store = user_cache()
    if options.clear:
        store.shrink(0)
    entries = store.entries()
    print(f"{store.root}, limited to {store.limit / 1e6:g} MB")
    for kind in store.KINDS:
        sizes = [entry.size for entry in entries if entry.path.parent.name == kind]
        print(f"{kind:<10}{len(sizes):>7} entries{sum(sizes) / 1e6:>10.1f} MB")
    if options.clear and entries:
        raise ToolError(f"{len(entries)} entries cannot be removed, such as {entries[0].path}")


def show(options: Namespace) -> None:
    kernel = kernel_from(options) if options.rank else None
    topology = kernel.topology if kernel else symred.load_topology(options.topology, options.family)
    derivation = symred.derive(topology)
    printers: dict[str, Any] = {
        "text": str,
        "latex": sp.latex,
        "mathematica": symred.to_mathematica,
        "form": symred.to_form,
    }
    sections = {
        "Scalar products": {
            e.product: derivation.in_family(e.product).expand() for e in derivation.exchanges
        }
    }
    for loop, q in enumerate(topology.loop_momenta):
        if len(topology.frame) >= 3:
            identity = derivation.rank_two(loop)
            sections |= {
                f"Rank-2 identity for {q}: A": identity.A,
                f"Rank-2 identity for {q}: B": identity.B,
            }
        sections[f"Passarino-Veltman C({loop + 1})"] = derivation.passarino_veltman(loop)
    if topology.loops == 2:
        sections["Passarino-Veltman C(3)"] = derivation.passarino_veltman(0, 1)
    print(topology)
    print("\nv(i, mu) is dual to the i-th momentum, T the transverse projector, Ginv the inverse")
    print("Gram matrix, and mu1, mu2, mu3 are the squares of the parts beyond four dimensions.")
    for title, formulas in sections.items():
        print(f"\n{title}")
        for term, value in formulas.items():
            print(f"  {printers[options.format](term)} : {printers[options.format](value)}")
    if kernel:
        print(f"\n{kernel}")
    try:
        masters = family_masters(topology, sorter_of(kinematics_of(topology)).generic)
    except symred.SymredError as error:
        print(f"\nThe masters are not listed: {error}")
    else:
        print(f"\n{len(masters)} masters, at a generic point", *masters, sep="\n  ")


def generate(options: Namespace) -> None:
    files = _write_amplitude(options) if names_an_amplitude(options) else _write_kernel(options)
    print(*files, sep="\n")


def _write_amplitude(options: Namespace) -> list[Path]:
    if options.masters or options.basis or options.drop_scaleless:
        raise InputError("an amplitude takes no --masters, --basis or --drop-scaleless")
    vectors = [word.partition("=")[0].strip() for word in options.vector or ()]
    (amplitude, _), masses = read_from(options, vectors), assignments(options.mass, "--mass", False)
    further = {name: getattr(options, name) for name in ("eps_order", "digits", "anchors")}
    further |= {"name": options.name} if options.name else {}
    if options.points:
        outline = outline_of(amplitude)
        names = outline.mass_symbols, outline.invariants.symbols
        needed, optional = ([name for name in own if name not in masses] for own in names)
        layout = Layout(outline.external_momenta, needed, optional, 0, False, list(masses))
        points = open_points(options.points, layout)
        masses |= next(points.chunks(points.count))
        further["momenta"] = masses.pop("momenta", None)
    further |= {"masses": masses, "vectors": dict.fromkeys(vectors)}
    return amplitude.write(options.output, options.language or "c", **further)


def _write_kernel(options: Namespace) -> list[Path]:
    if not options.rank:
        raise InputError("give --rank; or --loop-momenta, for a file with an amplitude")
    if options.products or options.vector or options.mass:
        raise InputError("--products, --vector and --mass are for an amplitude")
    language = options.language or ("c" if options.masters or options.values else "python")
    further: dict[str, Any] = {"masters": options.masters, "basis": basis_from(options)}
    passed_on = ("name", "values", "eps_order", "digits", "anchors")
    further |= {name: getattr(options, name) for name in passed_on}
    kernel = kernel_from(options)
    if options.points:
        topology = kernel.topology
        points = open_points(
            options.points, Layout(topology.external_momenta, topology.mass_symbols, (), 0, False)
        )
        masses = next(points.chunks(points.count))
        further |= {"momenta": masses.pop("momenta", []), "masses": masses}
    return kernel.write(options.output, language, **further)


def pave(options: Namespace) -> None:
    functions = functions_named(options.name, options.rank)
    count = functions.inputs[0] - functions.lines
    numbers = [x for word in options.numbers for x in word.split(",")]
    if len(numbers) != functions.inputs[0]:
        raise InputError(
            f"{functions.letter} takes {count} invariants and {functions.lines} masses squared"
        )
    found = symred.pave(
        options.name,
        numbers[:count],
        numbers[count:],
        options.eps_order,
        options.digits,
        rank=options.rank,
        ultraviolet=options.ultraviolet,
    )
    for name, series in found.items() if isinstance(found, dict) else [(options.name, found)]:
        print(f"{name}\n{series}")


def export(options: Namespace) -> None:
    print(*symred.export_integrals(kernel_from(options), options.program, options.output), sep="\n")


def check(options: Namespace) -> int:
    deviations = symred.check(kernel_from(options), options.points, options.seed, options.precision)
    tolerance = 10.0 ** (5 - options.precision) if options.precision else TOLERANCE
    for name, deviation in deviations.items():
        print(f"{name:<22}{deviation:9.1e}  {'passed' if deviation <= tolerance else 'FAILED'}")
    if all(deviation <= tolerance for deviation in deviations.values()):
        return 0
    print(f"The tolerance is {tolerance:g}. To tell rounding from a fault, add --precision 30.")
    return 1
