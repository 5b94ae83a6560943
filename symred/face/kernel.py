"""The kernel: the reduction of one topology up to given ranks, ready to call."""

import os
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any, Literal, NamedTuple, Unpack

import numpy as np
import sympy as sp

from codegen.c_printer import Variant
from symred.base.errors import InputError, building, unknown
from symred.base.html import html_table
from symred.base.integral import Integral
from symred.base.numbers import Numbers, to_doubles
from symred.base.pickling import Recipe, with_all_digits
from symred.derivation.formulas import formulas_of
from symred.export.files import LANGUAGES
from symred.export.kernel_files import write_kernel
from symred.export.masters import masters_extension
from symred.export.names import checked_name
from symred.export.series.kernel import values_library
from symred.kinematics.batch import Batch, Masses, Named, as_numbers, make_batch
from symred.kinematics.invariants import momenta_for, on_one_grid
from symred.kinematics.points import Points
from symred.masters.request import Basis, preferred
from symred.masters.results import check_eps, of_integrals, of_masters
from symred.masters.tables.source import TableSource
from symred.plan.spec import Rank, Ranks, Spec, make_spec, power_tuples
from symred.plan.tensor import chains_separate
from symred.reduction import numerators, programs, tensor
from symred.reduction.programs import Reduction
from symred.reduction.rank_one import RankOneForm, rank_one_form
from symred.reduction.written import NEEDS_MOMENTA
from symred.running.driver import compute
from symred.running.engine import ProgramEngine
from symred.running.measures import Integrals, Sum
from symred.running.options import CallOptions, Options
from symred.topology.load import load_topology
from symred.topology.model import Topology
from symred.values import total
from symred.values.request import IntegrateOptions, Request
from symred.values.series import Series

BACKENDS = ("numpy", "c")


class Contraction(NamedTuple):
    """Sums over the integrals, their estimated correct digits, and the digits used for each."""

    values: Numbers
    digits: Numbers
    precision: Numbers

    def __reduce__(self) -> Recipe:
        return with_all_digits(Contraction, *self)


class Kernel:
    """Reduces numerators to coefficients of scalar integrals. Get one from `build_kernel`.

    Calls take `momenta` (points, E, 4), `masses` by name, and the options of docs/kernels.md. An
    argument without the axis of points holds for every point.
    """

    def __init__(self, spec: Spec, backend: str) -> None:
        self._spec, self.backend = spec, backend
        self._reduction = Reduction(spec, backend == "c")
        self._module = self._reduction.module
        if backend == "c":
            with building():
                variant = Variant(complex_parameters=False, complex_vectors=True)
                self._reduction.engine().routine.library(variant)

    def __reduce__(self) -> Recipe:
        return Kernel, (self._spec, self.backend)

    @property
    def topology(self) -> Topology:
        """The family that the kernel reduces."""
        return self._spec.topology

    @property
    def ranks(self) -> tuple[tuple[int, ...], ...]:
        """The highest ranks, each with one entry a loop."""
        return self._spec.ranks

    @property
    def evanescent(self) -> str:
        """The treatment of the q̃² terms: "keep", "drop" or "eliminate"."""
        return self._spec.evanescent

    @property
    def qtilde(self) -> tuple[tuple[int, ...], ...]:
        """The powers of the q̃² that a numerator may carry."""
        return self._spec.qtilde

    @property
    def drop_scaleless(self) -> bool:
        """Whether integrals that vanish on the declared invariants are left out."""
        return self._spec.drop_scaleless

    @property
    def fingerprint(self) -> str:
        """Identifies the topology and the options, in any process."""
        return self._spec.fingerprint

    @property
    def monomials(self) -> np.ndarray:
        """The powers (monomials, loops, 4) of the components, for each entry of a numerator."""
        return np.array(self._module.MONOMIALS)

    @property
    def monomial_evanescent(self) -> np.ndarray:
        """The powers of the q̃² for each entry of a numerator: zero without `qtilde`."""
        return np.array(self._module.MONOMIAL_EVANESCENT)

    @property
    def integrals(self) -> tuple[Integral, ...]:
        """The scalar integrals, in the order of a result's columns."""
        return self._reduction.integrals

    def index(
        self, indices: Integral | tuple[int, ...], evanescent: tuple[int, ...] | None = None
    ) -> int:
        """The column of an integral in a result.

        indices: the powers of the family's members, or one of `integrals`.
        evanescent: the powers of the q̃²; zero by default.
        """
        if not isinstance(indices, Integral):
            powers = evanescent or (0,) * (2 * self.topology.loops - 1)
            indices = Integral(tuple(indices), tuple(powers), self.topology.identifier)
        if indices not in self._columns:
            raise InputError(f"{indices} is not among the kernel's integrals")
        return self._columns[indices]

    def by_integral(self, result: np.ndarray, axis: int = -1) -> dict[Integral, Numbers]:
        """A result as a dictionary by integral.

        result: an array from `amplitude` or `tensor`.
        axis: the one that runs over the integrals; −2 after `eps_order=`.
        """
        if np.ndim(result) < 1 or np.shape(result)[axis] != len(self.integrals):
            raise InputError(f"axis {axis} does not run over the {len(self.integrals)} integrals")
        return dict(zip(self.integrals, np.moveaxis(result, axis, 0), strict=True))

    def amplitude(
        self,
        momenta: Numbers,
        numerator: Numbers,
        masses: Masses = None,
        *,
        eps: Numbers = None,
        eps_order: int | None = None,
        return_digits: bool = False,
        **options: Unpack[CallOptions],
    ) -> Any:
        """Coefficients (points, integrals) of the scalar integrals.

        momenta: (points, E, 4), contravariant. Any argument may lack the axis of points.
        numerator: (points, monomials), as from `numerator`.
        masses: the value of each symbol in the propagators, by name.
        eps: with "eliminate", the value of ε; or
        eps_order: the last power of ε, for Taylor coefficients on a new last axis.
        return_digits: also return the estimated correct digits at each point.
        precision: compute every point to this many digits, or "exact".
        digits: compute in doubles, and again more precisely wherever that gives fewer digits.
        unrounded: with `digits`, return mpmath numbers that keep what was computed.
        on_shell: first put the momenta on the declared invariants.
        bad_points: "raise", or "nan" to mark singular points and those that miss `digits`.
        threads: how many threads share the points.
        """
        engine, batch = self._engine(eps, eps_order), self._batch(momenta, numerator, masses, eps)
        outcome = compute(engine, batch, Options.of(options), return_digits)
        return of_integrals(batch, outcome.values, outcome.digits, eps_order, return_digits)

    def tensor(
        self,
        momenta: Numbers,
        rank: Ranks | None = None,
        masses: Masses = None,
        *,
        eps: Numbers = None,
        eps_order: int | None = None,
        return_digits: bool = False,
        **options: Unpack[CallOptions],
    ) -> Any:
        """Coefficients (points, monomials of exactly this rank, integrals).

        rank: an integer at one loop and a pair at two; by default the kernel's.
        momenta, masses, eps, eps_order, return_digits, options: as for `amplitude`.
        """
        engine, settings, spec = self._engine(eps, eps_order), Options.of(options), self._spec
        batch = make_batch(self.topology, momenta, [], 0, masses, eps)
        ranks = self.ranks if rank is None else power_tuples(rank, self.topology.loops, "rank")
        rows = np.flatnonzero((self.monomials.sum(axis=2) == ranks[0]).all(axis=1))
        if len(ranks) > 1 or not len(rows):
            raise InputError(f"give one rank that the kernel covers; it goes up to {self.ranks}")
        if (
            settings.plain
            and not return_digits
            and self.integrals
            and chains_separate(formulas_of(self.topology), spec)
        ):
            chains = programs.chain_routines(spec, ranks[0])
            return batch.unbatched(tensor.by_chains(engine, chains, batch, settings))
        inputs = len(self._module.MONOMIALS)
        values, digits = tensor.by_unit_numerators(
            engine, batch, rows, inputs, settings, return_digits
        )
        return of_integrals(batch, values, digits, eps_order, return_digits)

    def rank_one(
        self,
        momenta: Numbers,
        numerator: Numbers,
        masses: Masses = None,
        **options: Unpack[CallOptions],
    ) -> RankOneForm:
        """The paper's A_Ω and B_Ω,λ, contracted with the numerator.

        momenta, numerator, masses, options: as for `amplitude`.
        """
        batch = self._batch(momenta, numerator, masses)
        return rank_one_form(self._spec, batch, self.backend == "c", Options.of(options))

    def contract(
        self,
        momenta: Numbers,
        numerator: Numbers,
        integrals: Integrals | Numbers,
        masses: Masses = None,
        *,
        eps: Numbers = None,
        **options: Unpack[CallOptions],
    ) -> Contraction:
        """Σ coefficient × integral, with its correct digits. `digits=` then refers to this sum.

        integrals: an array (points, integrals); or a function of (indices of points, their momenta,
            their masses, digits) that gives their rows, where digits is None for doubles.
        momenta, numerator, masses, eps, options: as for `amplitude`.
        """
        engine, batch = self._engine(eps, None), self._batch(momenta, numerator, masses, eps)
        measure = Sum(integrals, len(batch), len(self.integrals))
        values, digits, precision = compute(engine, batch, Options.of(options), True, measure)
        return Contraction(*map(batch.unbatched, (values[:, 0], digits, precision)))

    def masters(
        self,
        momenta: Numbers,
        numerator: Numbers,
        masses: Masses = None,
        *,
        table: TableSource = None,
        basis: Basis = None,
        eps: Numbers = None,
        eps_order: int | None = None,
        return_digits: bool = False,
        **options: Unpack[CallOptions],
    ) -> Any:
        """The coefficients of master integrals, with `masters`, `orders` and `values`.

        momenta, numerator, masses, return_digits, options: as for `amplitude`.
        table: another program's IBP rules, from `load_table`, to use in place of symred's own.
        basis: preferred masters, by their indices. One that is zero or depends on earlier ones is
            skipped, and any that are missing are supplied.
        eps: the value of ε; or
        eps_order: the last power of ε in a Laurent series.
        """
        batch, exact = self._batch(momenta, numerator, masses, eps), self._reduction.exact
        return of_masters(exact, batch, table, basis, eps_order, return_digits, **options)

    def integrate(
        self,
        momenta: Numbers,
        numerator: Numbers,
        masses: Masses = None,
        eps_order: int = 0,
        *,
        digits: int | None = None,
        **options: Unpack[IntegrateOptions],
    ) -> Series:
        """The integrals as Laurent series, with d^Dq/(iπ^(D/2)) a loop and μ = 1.

        momenta, numerator, masses: as for `amplitude`. For a scalar integral, a mapping of the
            invariants' symbols may stand for the momenta, with numbers or arrays as its values.
        eps_order: the last power of ε.
        digits: give this many, relative to a series' largest coefficient, or raise. Beyond 15 the
            values are mpmath numbers. Without it the aim is 8 at one loop and 12 at two, and a
            miss warns.
        method: at two loops "transport", the default, carries the masters from point to point,
            and "flow" computes each point on its own. At one loop both are the flow. "secdec"
            uses pySecDec.
        anchors: a file of two-loop masters to start from. It is read if it exists, and extended.
        dimension: D = dimension − 2ε, also in a numerator's text; 4 by default.
        table: another program's IBP rules, from `load_table`, to use in place of symred's own.
        values: series of the masters, as a mapping or a JSON file, to use in place of a method.
        write_values: a file for the masters' series at one point, which `values` can read.
        rtol: the relative error to aim at without `digits`; for pySecDec, in each of its runs.
        timeout: the seconds that one of pySecDec's runs may take; 60 by default.
        workers: how many threads share the samples of a two-loop flow; by default one a core.
        scheduler: the address of a Dask cluster for those samples.
        bad_points: "raise", or "nan" to mark singular points and those that miss `digits`.
        """
        request = Request.of(eps_order, digits, options)
        if isinstance(numerator, str):
            raise InputError("a kernel takes an array; give text to symred.integrate")
        return self._integrate(momenta, as_numbers(numerator, "numerator"), masses, request)

    def integrate_tensor(
        self,
        momenta: Numbers,
        masses: Masses = None,
        eps_order: int = 0,
        *,
        digits: int | None = None,
        **options: Unpack[IntegrateOptions],
    ) -> Series:
        """Every component: a series of arrays (points, monomials).

        momenta, masses, eps_order, options: as for `integrate`.
        digits: as there, but relative to the largest component of the same rank.
        """
        return self._integrate(momenta, None, masses, Request.of(eps_order, digits, options))

    def _integrate(
        self, momenta: Numbers, numerator: Numbers, masses: Masses, request: Request
    ) -> Series:
        has_frame = not isinstance(momenta, Mapping)
        shape: tuple[int, ...] = ()
        if not has_frame:
            shape, named = on_one_grid(invariants=momenta, masses=masses)
            momenta, masses = momenta_for(self.topology, *named)
        degrees = self._spec.degrees
        batch = self._batch(
            momenta, np.zeros(len(degrees), int) if numerator is None else numerator, masses
        )
        if not has_frame:
            given = np.array(degrees) if numerator is None else to_doubles(batch.numerator)
            if given[..., self.monomials.any(axis=(1, 2))].any():
                raise InputError(f"{NEEDS_MOMENTA}components, or give text to symred.integrate")
        batch, reduction = replace(batch, shape=shape) if shape else batch, self._reduction.exact
        if series := total.lone_series(reduction.spec, batch, request, numerator is None):
            return series
        points = Points(self.topology, batch, self.backend == "c")
        return total.integrate(reduction, points, request, degrees, numerator is None)

    def numerator(
        self,
        expression: sp.Expr | str,
        momenta: Numbers = None,
        vectors: Named | None = None,
        values: Named | None = None,
        *,
        products: Literal["4", "D"] = "4",
    ) -> np.ndarray:
        """The numerator array, (points, monomials) or (monomials,), of an expression.

        expression: text such as "(q1.w)^2 q2.p1", in our, FORM's or FeynCalc's notation; or sympy
            with `symred.dot`.
        momenta: the external momenta, if it holds any.
        vectors: the contravariant components of its further vectors.
        values: those of its further names.
        products: the dimension of a product of two loop momenta. "D" needs a kernel with `qtilde`.
        """
        return numerators.from_expression(
            self._spec, expression, momenta, vectors, values, products
        )

    def numerator_from_tensors(self, tensors: Mapping[Rank, Numbers]) -> np.ndarray:
        """The numerator array of dense tensors N_μ…ν….

        tensors: for each rank, an array (points, 4, …, 4) with lower indices, q₁'s first.
        """
        return numerators.from_tensors(self._spec, tensors)

    def numerator_from_light_cone(self, coefficients: Numbers) -> np.ndarray:
        """The numerator array of one whose `monomials` are in OpenLoops' light-cone components.

        coefficients: (points, monomials), of monomials in q⁰ − q³, q⁰ + q³, −q¹ − iq² and −q¹ +
            iq².
        """
        return numerators.from_light_cone(self._spec, coefficients)

    def write(
        self,
        folder: str | os.PathLike[str],
        language: str = "python",
        *,
        name: str | None = None,
        masters: bool = False,
        basis: Basis = None,
        values: bool = False,
        eps_order: int = 0,
        digits: int = 8,
        momenta: Numbers = None,
        masses: Masses = None,
        anchors: str | os.PathLike[str] | None = None,
    ) -> list[Path]:
        """Write the kernel as source that needs no symred, and return the files.

        folder: where they go; it is made if need be.
        language: "python", "c" or "fortran".
        name: the prefix of the files and symbols, and the name of the module. By default it is made
            from the topology's name and the ranks. Each export in a program needs its own.
        masters: in C or Fortran, add a function that goes on to the coefficients of the masters.
        basis: preferred masters, as for `masters`.
        values: in C or Fortran, add functions that go on to the Laurent series.
        eps_order, digits: the last power of ε in those, and the digits that they must have.
        momenta, masses: sample points for them. The code then knows those points' zero masses,
            equal masses and legs on shell. At two loops, or with linear or cut lines, it starts
            from those points.
        anchors: for those, a file of anchors to start from, beside the sample or in its place.
        """
        if language not in LANGUAGES:
            raise unknown("language", language, LANGUAGES)
        name = None if name is None else checked_name(name)
        if not (masters or values) and basis is None:
            return write_kernel(self._spec, Path(folder), language, name)
        if language == "python" or (basis is not None and not masters):
            kind = "values" if values and basis is None else "masters"
            raise InputError(f'{kind} are written with {kind}=True (--{kind}), in "c" or "fortran"')
        exact, library = self._reduction.exact, None
        if values:
            sample = (
                None
                if momenta is None
                else make_batch(self.topology, momenta, np.zeros(0), 0, masses)
            )
            library = values_library(
                exact, eps_order, digits, sample, Path(anchors) if anchors else None
            )
        extension = masters_extension(exact, preferred(self.topology, basis)) if masters else None
        return write_kernel(exact.spec, Path(folder), language, name, extension, library)

    def __repr__(self) -> str:
        return "\n".join(f"{name:<12}{value}" for name, value in self._summary().items())

    def _repr_html_(self) -> str:
        return html_table([(name, value) for name, value in self._summary().items()])

    def _summary(self) -> dict[str, str]:
        return {
            "topology": self.topology.name,
            "ranks": "up to " + ", ".join(str(r if len(r) > 1 else r[0]) for r in self.ranks),
            "evanescent": self.evanescent,
            "back end": self.backend,
            "monomials": str(len(self._module.MONOMIALS)),
            "integrals": str(len(self.integrals)),
            "cost": f"{self._module.MULTIPLY_ADDS} multiply-adds a point",
        }

    @cached_property
    def _columns(self) -> dict[Integral, int]:
        return {integral: column for column, integral in enumerate(self.integrals)}

    def _batch(
        self, momenta: Numbers, numerator: Numbers, masses: Masses, eps: Numbers = None
    ) -> Batch:
        return make_batch(
            self.topology, momenta, numerator, len(self._module.MONOMIALS), masses, eps
        )

    def _engine(self, eps: Numbers, eps_order: int | None) -> ProgramEngine:
        check_eps(self.evanescent, eps, eps_order)
        return self._reduction.engine(eps_order)


def reduction_of(kernel: Kernel) -> Reduction:
    """The kernel's reduction, for the stages that build on it."""
    options = (kernel.evanescent, kernel.qtilde, kernel.drop_scaleless)
    return Reduction(Spec(kernel.topology, kernel.ranks, *options), kernel.backend == "c")


def build_kernel(
    topology: Topology | str | os.PathLike[str],
    rank: Ranks,
    evanescent: str = "keep",
    backend: str = "numpy",
    *,
    qtilde: Ranks | None = None,
    drop_scaleless: bool = False,
) -> Kernel:
    """Generate a kernel, or load it from the cache.

    topology: one from `load_topology`, or what that takes.
    rank: an integer at one loop and a pair at two, for all ranks up to it; or a list of those.
    evanescent: "keep", "drop" or "eliminate" the q̃² terms.
    backend: "numpy", or "c", which needs a C compiler.
    qtilde: powers of the q̃² that the numerator carries, or a list of such.
    drop_scaleless: leave out integrals that vanish on the topology's declared invariants.
    """
    if backend not in BACKENDS:
        raise unknown("back end", backend, BACKENDS)
    topology = topology if isinstance(topology, Topology) else load_topology(topology)
    return Kernel(make_spec(topology, rank, evanescent, qtilde, bool(drop_scaleless)), backend)
