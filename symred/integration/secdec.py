"""Feynman-parameter integrals by pySecDec, compiled once for each shape and then reused."""

import json
import math
import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Mapping, Sequence
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple

from codegen.cache import digest, writable
from symred.errors import ToolError
from symred.files import cache_folder
from symred.integration import laurent
from symred.integration.laurent import Laurent
from symred.integration.parametric import Integrand, Monomial

_SCRIPT = Path(__file__).with_name("secdec_process.py")
_ROUNDING = 1e-14  # pySecDec's errors are statistical only


class Accuracy(NamedTuple):
    rtol: float
    timeout: float


Measured = tuple[Laurent, Laurent]
"""A series and its absolute errors."""

_results: dict[str, Measured] = {}


def evaluate_integrand(
    integrand: Integrand, order: int, context: Any, accuracy: Accuracy
) -> Measured:
    """The integral with its prefactor, through ε^order. `context` is mpmath's."""
    loops = integrand.loops
    sizes = {k: max(terms.values(), key=abs) for k, terms in integrand.numerators.items()}
    pole = int(integrand.gamma <= 0)
    sizes = {k: size for k, size in sizes.items() if size != 0 and k - pole - 2 * loops <= order}
    if not sizes:
        return {}, {}
    needed = order + pole - min(sizes)
    is_closed_form = len(next(iter(integrand.u))) == 1
    scale = max(map(abs, integrand.f.values()))
    if is_closed_form:
        (u,), (scale,) = integrand.u.values(), integrand.f.values()
        prefactor = _prefactor(integrand, context.convert(u), scale, needed + 2, context)
        values = laurent.product(prefactor, sizes, order)
        return values, {k: abs(value) * 2.0**-53 for k, value in values.items()}

    f = {m: complex(c / scale) for m, c in integrand.f.items()}
    support = sorted({m for k in sizes for m in integrand.numerators[k]})
    weights, runs = [], []
    for k, size in sizes.items():
        scaled = [complex(integrand.numerators[k].get(m, 0) / size) for m in support]
        for unit, parts in ((1, [z.real for z in scaled]), (1j, [z.imag for z in scaled])):
            if max(map(abs, parts)) > 1e-30:
                weights.append({k: size * unit})
                runs.append(parts)
    request = _request(integrand, f, support, max(needed, 0))
    results = _integrate(request, list(f.values()), runs, accuracy)

    lowest = min([0, *(k for values, _ in results for k in values)])
    prefactor = _prefactor(integrand, context.one, scale, needed - lowest + 1, context)
    factors = [laurent.product(prefactor, weight, order - lowest) for weight in weights]
    pairs = list(zip(factors, results, strict=True))
    return (
        laurent.total(laurent.product(factor, values, order) for factor, (values, _) in pairs),
        laurent.total(
            laurent.product(laurent.magnitudes(factor), errors, order)
            for factor, (_, errors) in pairs
        ),
    )


def _prefactor(integrand: Integrand, u: Any, f: Any, order: int, context: Any) -> Laurent:
    """Γ(gamma + Lε) u^(a + (L + 1)ε) (f − i0)^(b − Lε), through ε^(order − 1)."""
    loops, gamma = integrand.loops, integrand.gamma
    log_f = context.log(-f) - 1j * context.pi if f.real < 0 else context.log(f)
    slope, start = (loops + 1) * context.log(u) - loops * log_f, max(gamma, 1)
    taylor = context.taylor(
        lambda eps: context.gamma(start + loops * eps) * context.exp(slope * eps), 0, max(order, 0)
    )
    series = {k: c * u**integrand.a * f**integrand.b for k, c in enumerate(taylor)}
    for n in range(gamma, 1):
        series = laurent.product(
            series, laurent.reciprocal(context.mpf(n), context.mpf(loops), order), order
        )
    return series


def _request(
    integrand: Integrand, f: Mapping[Monomial, complex], support: Sequence[Monomial], order: int
) -> dict[str, Any]:
    def polynomial(monomials: Any, coefficients: Sequence[object]) -> str:
        products = ("".join(f"*x{k}**{e}" for k, e in enumerate(m) if e) for m in monomials)
        return "+".join(
            f"({c}){product}" for c, product in zip(coefficients, products, strict=True)
        )

    f_names, n_names = [f"f{k}" for k in range(len(f))], [f"n{k}" for k in range(len(support))]
    is_complex = any(c.imag for c in f.values())
    return {
        "variables": [f"x{k}" for k in range(len(support[0]))],
        "u": f"({polynomial(integrand.u, list(integrand.u.values()))})**({integrand.a}+{integrand.loops + 1}*eps)",
        "f": f"({polynomial(f, f_names)})**({integrand.b}-{integrand.loops}*eps)",
        "n": polynomial(support, n_names),
        "real": n_names if is_complex else n_names + f_names,
        "complex": f_names if is_complex else [],
        "deform": any(c.real <= 0 for c in f.values()),
        "order": order,
    }


def _integrate(
    request: dict[str, Any],
    f: Sequence[complex],
    runs: Sequence[Sequence[float]],
    accuracy: Accuracy,
) -> list[Measured]:
    shared = {f"f{k}": (c.real, c.imag) for k, c in enumerate(f)}
    parameters = [shared | {f"n{k}": (c, 0.0) for k, c in enumerate(run)} for run in runs]
    keys = [digest(repr((request, run, accuracy))) for run in parameters]
    if new := {key: run for key, run in zip(keys, parameters, strict=True) if key not in _results}:
        library = _library(request)
        job = {
            "library": str(library / "sum.json"),
            "runs": list(new.values()),
            **accuracy._asdict(),
        }
        output = _run([sys.executable, "-P", str(_SCRIPT), "integrate"], library, job)
        for key, rows in zip(new, json.loads(output.splitlines()[-1]), strict=True):
            if not all(math.isfinite(number) for row in rows for number in row):
                raise ToolError("pySecDec gave no finite result; the point may be on a threshold")
            values = {k: complex(re, im) for k, re, im, _ in rows}
            _results[key] = values, {k: error + _ROUNDING * abs(values[k]) for k, *_, error in rows}
    return [_results[key] for key in keys]


def _library(request: dict[str, Any]) -> Path:
    if not find_spec("pySecDec"):
        raise ToolError(
            "the scalar integrals need pySecDec: in the symred checkout, run pip install '.[secdec]' "
            "(it needs g++ and make), or supply their values with values="
        )
    name = digest(
        json.dumps(request), version("pySecDec"), _SCRIPT.read_bytes(), os.uname().machine
    )
    for folder in (cache_folder("secdec"), writable(cache_folder("secdec"))):
        if (folder / name / "sum.json").is_file():
            return folder / name
    for tool in ((os.environ.get("CXX") or "g++").split()[0], "make"):
        if not shutil.which(tool):
            raise ToolError(f"pySecDec needs {tool}; install it (Debian: apt install g++ make)")
    with tempfile.TemporaryDirectory() as build, tempfile.TemporaryDirectory(dir=folder) as stage:
        _run([sys.executable, "-P", str(_SCRIPT), "generate"], Path(build), request)
        _run(["make", f"-j{os.cpu_count() or 1}", "disteval"], Path(build, "sum"))
        shutil.copytree(Path(build, "sum", "disteval"), Path(stage, name))
        try:
            Path(stage, name).rename(folder / name)
        except OSError:
            if not (folder / name / "sum.json").is_file():  # else a concurrent build came first
                raise ToolError(
                    f"cannot store the compiled integral; remove {folder / name}"
                ) from None
    return folder / name


def _run(command: list[str], folder: Path, request: object = None) -> str:
    # pySecDec's makefiles call python3, which must be ours; and they must not join a caller's make.
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ.get("PATH", "")])
    environment = os.environ | {"PATH": path, "MAKEFLAGS": ""}
    result = subprocess.run(
        command,
        cwd=folder,
        env=environment,
        input=json.dumps(request),
        capture_output=True,
        text=True,
        errors="replace",
    )
    if result.returncode:
        raise ToolError(f"pySecDec failed:\n{(result.stderr or result.stdout)[-1500:]}")
    return result.stdout
