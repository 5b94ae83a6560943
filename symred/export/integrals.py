"""The integrals that a kernel needs, as a job for Kira or as a list for Mathematica or FORM."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import sympy as sp
import yaml

from symred.algebra.printing import foreign_name, to_form, to_mathematica
from symred.algebra.vectors import Dot
from symred.base.errors import InputError, unknown
from symred.base.files import write_text
from symred.base.integral import Integral
from symred.topology.dimensions import mass_dimensions, open_products
from symred.topology.kira_names import kira_names, note, renamed
from symred.topology.model import Topology

PROGRAMS = ("kira", "mathematica", "form")


def write_integrals(
    topology: Topology, integrals: Sequence[Integral], program: str, folder: Path
) -> list[Path]:
    """Write the integrals as input for one of the `PROGRAMS`, and return the files."""
    if program not in PROGRAMS:
        raise unknown("program", program, PROGRAMS)
    name = topology.identifier
    if program == "kira":
        files = _kira_job(topology, integrals)
    elif program == "mathematica":
        files = {f"{name}.m": "{\n" + ",\n".join(map(to_mathematica, integrals)) + "\n}\n"}
    else:
        lines = (f"Local I{k} = {to_form(integral)};\n" for k, integral in enumerate(integrals, 1))
        files = {
            f"{name}.frm": (
                f"CFunction {foreign_name(name)};\nSymbols mu1, mu2, mu3;\n{''.join(lines)}"
            )
        }
    return [write_text(folder / file, text) for file, text in files.items()]


def _kira_job(topology: Topology, integrals: Sequence[Integral]) -> dict[str, str]:
    """The texts of a job's files, by their paths. Kira's r and s bound the sums of the positive and
    of the negative indices."""
    _check_for_kira(topology, integrals)
    name = topology.identifier
    sector = sum(1 << k for k, power in enumerate(topology.powers) if power > 0)
    family: dict[str, Any] = {
        "name": name,
        "loop_momenta": list(topology.loop_momenta),
        "top_level_sectors": [sector],
        "propagators": [
            [
                _text(m.expression + m.mass_squared if m.momentum is None else m.momentum),
                _text(m.mass_squared),
            ]
            for m in topology.family
        ],
    }
    if topology.cuts:
        family["cut_propagators"] = [k + 1 for k in topology.cuts]
    # One spare dot lets the system close on masters that have one.
    r = sum(max(power, 0) for power in topology.powers) + 1
    s = max(1, max((sum(max(-n, 0) for n in i.indices) for i in integrals), default=0))
    reduce_sectors = {
        "reduce": [{"topologies": [name], "sectors": [sector], "r": r, "s": s}],
        "select_integrals": {"select_mandatory_list": [[name, "integrals"]]},
        **dict.fromkeys(("run_initiate", "run_triangular", "run_back_substitution"), True),
    }
    jobs = [{"reduce_sectors": reduce_sectors}, {"kira2math": {"target": [[name, "integrals"]]}}]
    symbols = (*topology.mass_symbols, *topology.invariants.symbols, *open_products(topology))
    new = kira_names((*topology.loop_momenta, *topology.external_momenta, *symbols))
    documents = {
        "config/integralfamilies.yaml": renamed({"integralfamilies": [family]}, new),
        "config/kinematics.yaml": renamed({"kinematics": _kinematics(topology)}, new),
        "jobs.yaml": {"jobs": jobs},
    }
    files = {
        k: yaml.safe_dump(d, sort_keys=False, default_flow_style=None, width=1000)
        for k, d in documents.items()
    }
    files["config/kinematics.yaml"] += note(new)
    return files | {"integrals": "".join(f"{integral}\n" for integral in integrals)}


def _kinematics(topology: Topology) -> dict[str, Any]:
    named = {product: sp.Symbol(name) for name, product in open_products(topology).items()}
    values = {d: value.xreplace(named) for d, value in topology.invariants.products.items()} | named
    symbols = sorted(
        {*topology.mass_symbols, *topology.invariants.symbols, *open_products(topology)}
    )
    inferred = mass_dimensions(topology)
    dimensions = inferred.symbols if inferred else dict(topology.invariants.dimensions)
    kinematics = {
        "incoming_momenta": list(topology.external_momenta),
        "outgoing_momenta": [],
        "momentum_conservation": [],
        "kinematic_invariants": [[name, int(dimensions.get(name, 2))] for name in symbols],
        "scalarproduct_rules": [
            [list(d.vectors), _text(values[d])] for d in sorted(values, key=str)
        ],
    }
    unit = topology.invariants.unit
    return kinematics | ({"symbol_to_replace_by_one": unit} if unit else {})


def _check_for_kira(topology: Topology, integrals: Sequence[Integral]) -> None:
    if any(any(integral.evanescent) for integral in integrals):
        raise InputError('Kira has no integrals with q̃²; build the kernel with "eliminate"')
    spectators = [f"D{k}" for k, member in enumerate(topology.family) if member.spectator]
    if spectators or topology.frame != topology.external_momenta:
        raise InputError(
            "Kira needs independent propagators and momenta, and here "
            f"{', '.join(spectators) or 'the fifth momentum'} depends on the others"
        )


def _text(formula: sp.Expr) -> str:
    products = {d: sp.Symbol("*".join(d.vectors)) for d in formula.atoms(Dot)}
    return str(formula.xreplace(products)).replace("**", "^").replace(" ", "")
