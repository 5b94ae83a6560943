"""Where a job's numerators come from: a kernel's arrays, or text that needs no kernel."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from symred.base.errors import InputError
from symred.base.integral import Integral
from symred.face.amplitude import Amplitude
from symred.face.integrate import integrate
from symred.face.kernel import Kernel
from symred.kinematics.batch import Batch
from symred.kinematics.frames import Frame
from symred.masters.poles import without_poles
from symred.masters.results import check_eps, of_integrals, of_masters
from symred.reduction.direct import Direct, direct
from symred.reduction.written import Written
from symred.running.driver import compute
from symred.running.options import Options
from symred.tools.jobs.points import Chunk
from symred.topology.model import Topology
from symred.values.series import Series
from symred.values.two_loop.kinds import has_anchors, has_flow


@dataclass(frozen=True)
class Source:
    """`masses` hold for all points. With no `kernel`, the numerator is `written`."""

    topology: Topology
    kernel: Kernel | None
    written: Written | None
    masses: dict[str, Any]

    @property
    def identity(self) -> tuple[Any, ...]:
        text, products, vectors, constants = self.written or Written(None)
        further = (products, constants) if products or constants else ()
        return self.masses, text, vectors or {}, *further

    @property
    def families(self) -> Sequence[Topology]:
        return [self.topology]

    @property
    def makes_anchors(self) -> bool:
        """Whether our own methods would, for its series."""
        return any(has_anchors(family) and has_flow(family) for family in self.families)

    def integrals(self) -> tuple[Integral, ...]:
        if self.kernel:
            return self.kernel.integrals
        assert self.written
        expression, _ = self.written.read(self.topology, dict.fromkeys(self.masses, 0))
        return direct(expression, Frame.of(self.topology), False).integrals

    def point(self, chunk: Chunk, points: int) -> tuple[Any, Any, dict[str, Any]]:
        """Momenta, or invariants, with an axis of points; the kernel's numerator; and masses."""
        masses = self.masses | {k: v for k, v in chunk.items() if k not in ("momenta", "numerator")}
        if "momenta" not in chunk and self.topology.external_momenta:
            return {k: np.broadcast_to(v, points) for k, v in masses.items()}, None, {}
        momenta = chunk.get("momenta", np.zeros((0, 4)))
        momenta = np.broadcast_to(momenta, (points, *momenta.shape[-2:]))
        if not (self.kernel and self.written):
            return momenta, chunk.get("numerator"), masses
        text, products, vectors, constants = self.written
        values, space = {**masses, **(constants or {})}, products or "4"
        return (
            momenta,
            self.kernel.numerator(text, momenta, vectors, values, products=space),
            masses,
        )

    def amplitude(self, momenta: Any, numerator: Any, masses: Any, **options: Any) -> Any:
        if self.kernel:
            return self.kernel.amplitude(momenta, numerator, masses, **options)
        eps, order, both = (options.pop(key) for key in ("eps", "eps_order", "return_digits"))
        check_eps("eliminate", eps, order)
        amplitude, batch = self._prepared(momenta, masses, eps, options)
        if amplitude.pole:
            raise InputError("the numerator has a pole in ε, so use --eps or --masters")
        engine, settings = amplitude.engine(order), Options.of(options)
        outcome = without_poles(
            amplitude, batch, settings, lambda: compute(engine, batch, settings, both)
        )
        return of_integrals(batch, outcome.values, outcome.digits, order, both)

    def masters(self, momenta: Any, numerator: Any, masses: Any, **options: Any) -> Any:
        if self.kernel:
            return self.kernel.masters(momenta, numerator, masses, **options)
        prepared = self._prepared(momenta, masses, options.pop("eps"), options)
        return of_masters(*prepared, **options)

    def integrate(self, momenta: Any, numerator: Any, masses: Any, **options: Any) -> Series:
        if self.kernel:
            return self.kernel.integrate(momenta, numerator, masses, **options)
        assert self.written
        arguments = self.written._asdict() | options
        return integrate(self.topology, momenta, masses=masses, **arguments)

    def _prepared(
        self, momenta: Any, masses: Any, eps: Any, options: dict[str, Any]
    ) -> tuple[Direct, Batch]:
        assert self.written
        amplitude, batch = self.written.prepared(self.topology, momenta, masses, eps)
        if amplitude.expression.guessed and options["precision"] == "exact":
            raise InputError("a function, a root of a symbol, or a power in ε, has no exact value")
        return amplitude, batch


@dataclass(frozen=True)
class AmplitudeSource(Source):
    """For series only. The `topology` is an outline, and `written` has the vectors and constants.

    name: identifies the amplitude's text, and how it was read.
    """

    amplitude_read: Amplitude
    name: str

    @property
    def identity(self) -> tuple[Any, ...]:
        return (self.name, *super().identity)

    @property
    def families(self) -> Sequence[Topology]:
        return self.amplitude_read.families

    def integrate(self, momenta: Any, numerator: Any, masses: Any, **options: Any) -> Series:
        assert self.written
        options |= {"vectors": self.written.vectors, "constants": self.written.constants}
        return self.amplitude_read.integrate(momenta, masses, **options)
