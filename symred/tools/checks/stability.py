"""The stability protocol of arXiv:2603.06549, for any topology and for the rank-zero form too."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import sympy as sp

from symred.algebra.evaluate import evaluate
from symred.algebra.vectors import vector_product
from symred.base.arithmetic import floating
from symred.base.counts import check_count
from symred.base.errors import InputError, optional
from symred.base.numbers import to_doubles
from symred.base.progress import progress
from symred.face.kernel import Kernel
from symred.kinematics.batch import Masses, make_batch
from symred.tools.checks.integrand import Integrand
from symred.tools.checks.phase_space import rambo

GROUP = 250  # points that share a random stream, so that no chunking changes a point
_MAX_DRAWS = 400

CURVES = {
    "rank_one_direct": "rank one, against the direct integrand",
    "rank_zero_direct": "rank zero, against the direct integrand",
    "rank_one_mpmath": "rank one, against mpmath",
    "rank_zero_mpmath": "rank zero, against mpmath",
}


@dataclass(frozen=True)
class Protocol:
    """Random points, numbered from zero. Every `subsample`-th is also computed with mpmath."""

    kernel: Kernel
    energy: float = 1000.0
    cut: float = 0.05
    seed: int = 0
    masses: Mapping[str, Any] = field(default_factory=dict)
    subsample: int = 100

    def __post_init__(self) -> None:
        if self.kernel.evanescent == "eliminate" or self.kernel.drop_scaleless:
            raise InputError(
                'the protocol compares integrands: use "keep" or "drop", with all integrals'
            )
        if not (0 < self.energy < np.inf and 0 <= self.cut < 0.5):
            raise InputError("the energy must be positive, and the cut from 0 to below 0.5")
        check_count("seed", self.seed, 0, 2**63)
        check_count("subsample", self.subsample, 1, 2**63)

    def sample(self, start: int, stop: int) -> Integrand:
        first = start // GROUP
        groups = zip(*map(self._group, range(first, -(-stop // GROUP))), strict=True)
        momenta, numerator, loop = (
            np.concatenate(g)[start - first * GROUP : stop - first * GROUP] for g in groups
        )
        batch = make_batch(
            self.kernel.topology, momenta, numerator, numerator.shape[1], self.masses
        ).map(to_doubles)
        return Integrand(
            self.kernel, momenta, numerator, batch.masses, loop, np.zeros((*loop.shape[:2], 2))
        )

    def measure(self, span: tuple[int, int]) -> dict[str, np.ndarray]:
        """The instability of each curve at these points: NaN where it is not measured, and
        infinite at a point that the kernel refuses."""
        kernel, sample = self.kernel, self.sample(*span)
        arguments = (sample.momenta, sample.numerator, sample.masses)
        has_mirror = len(kernel.topology.frame) >= 3
        with np.errstate(invalid="ignore"):
            rank_one = sample.rank_one(kernel.rank_one(*arguments, bad_points="nan"))
            rank_zero = (kernel.amplitude(*arguments, bad_points="nan") * sample.integrals()).sum(
                axis=1
            )
        result = {name: np.full(span[1] - span[0], np.nan) for name in CURVES}
        result["rank_one_direct"] = _instability(rank_one, sample.direct())
        if has_mirror:
            result["rank_zero_direct"] = _instability(rank_zero, sample.averaged())
        if len(points := np.flatnonzero(np.arange(*span) % self.subsample == 0)):
            few, arithmetic = sample.select(points), floating(50)
            with arithmetic.active():
                exact = few.converted(arithmetic)
                if has_mirror:
                    truth = exact.averaged()
                else:
                    truth = kernel.contract(
                        few.momenta, few.numerator, exact.integrals(), few.masses, precision=30
                    ).values
                result["rank_one_mpmath"][points] = _instability(
                    arithmetic.array(rank_one[points]), exact.direct()
                )
                result["rank_zero_mpmath"][points] = _instability(
                    arithmetic.array(rank_zero[points]), arithmetic.array(truth)
                )
        return result

    def _group(self, number: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        rng, kernel = np.random.default_rng([self.seed, number]), self.kernel
        scales = self.energy ** -kernel.monomials.sum(axis=(1, 2)).astype(float)
        numerator = (rng.uniform(-1, 1, (GROUP, len(scales), 2)).view(complex)[..., 0]) * scales
        loop = rng.uniform(-self.energy, self.energy, (GROUP, kernel.topology.loops, 4))
        return self._momenta(rng), numerator, loop

    def _momenta(self, rng: np.random.Generator) -> np.ndarray:
        """All incoming: two beams along z, then minus the final state. With two momenta they are
        the products of a decay, and a single one is at rest."""
        legs, masses = len(self.kernel.topology.external_momenta), list(self._leg_masses())
        if legs < 2:
            return np.tile([self.energy, 0.0, 0.0, 0.0], (GROUP, legs, 1))
        accepted = []
        for _ in range(_MAX_DRAWS):
            final = rambo(GROUP, self.energy, masses[2:] if legs > 2 else masses[:2], rng).momenta
            accepted += list(
                final[(np.hypot(final[..., 1], final[..., 2]) > self.cut * self.energy).all(axis=1)]
            )
            if len(accepted) >= GROUP:
                break
        else:
            raise InputError(f"almost no point passes the cut {self.cut}")
        if legs == 2:
            return np.array(accepted[:GROUP])
        if masses[0] + masses[1] >= self.energy:
            raise InputError("the energy is below the masses of the beams")
        first = (self.energy**2 + masses[0] ** 2 - masses[1] ** 2) / (2 * self.energy)
        along = np.sqrt(first**2 - masses[0] ** 2)
        beams = np.tile([[first, 0, 0, along], [self.energy - first, 0, 0, -along]], (GROUP, 1, 1))
        return np.concatenate([beams, -np.array(accepted[:GROUP])[:, :-1]], axis=1)

    def _leg_masses(self) -> Iterator[float]:
        """As declared, where the given symbols fix them; otherwise zero."""
        topology = self.kernel.topology
        given = {sp.Symbol(str(k)): v for k, v in self.masses.items()}
        names = topology.external_momenta
        for leg in (*({p: sp.S.One} for p in names), dict.fromkeys(names, sp.S.One)):
            square = sp.expand(vector_product(leg, leg).xreplace(topology.invariants.products))
            known = square.free_symbols <= set(given)
            yield float(np.sqrt(complex(evaluate(square, given))).real) if known else 0.0


def _instability(value: np.ndarray, truth: np.ndarray) -> np.ndarray:
    difference, size = (np.abs(x.astype(complex)) for x in (value - truth, truth))
    return np.nan_to_num(difference / size, nan=np.inf, posinf=np.inf)


@dataclass(frozen=True, repr=False)
class Stability:
    """For each curve, the number of points with an instability of at least each of `LEVELS`."""

    counts: dict[str, np.ndarray]

    LEVELS = np.concatenate([[0], np.logspace(-18, 0, 1801)])

    @classmethod
    def of(cls, chunks: Iterator[Mapping[str, np.ndarray]]) -> "Stability":
        counts = {name: np.zeros(len(cls.LEVELS), dtype=int) for name in CURVES}
        for chunk in chunks:
            for name, total in counts.items():
                measured = np.sort(chunk[name][~np.isnan(chunk[name])])
                total += len(measured) - np.searchsorted(measured, cls.LEVELS)
        return cls({name: total for name, total in counts.items() if total[0]})

    def digits(self, curve: str, quantile: float) -> float:
        """The digits that this share of the points keeps, rounded down to 0.01.

        curve: a name such as "rank_one_direct".
        quantile: the share, from 0 to 1.
        """
        counts = self.counts[curve]
        return float(
            -np.log10(
                self.LEVELS[1:][counts[1:] <= (1 - quantile) * counts[0] + 1e-9].min(initial=1)
            )
            + 0
        )

    def __repr__(self) -> str:
        quantiles = {"median": 0.5, "99 %": 0.99, "99.9 %": 0.999, "worst": 1}
        lines = [f"{'digits kept':<42}{'points':>8}" + "".join(f"{name:>8}" for name in quantiles)]
        for curve, counts in self.counts.items():
            cells = "".join(f"{self.digits(curve, q):8.1f}" for q in quantiles.values())
            lines.append(f"{CURVES[curve]:<42}{counts[0]:8d}{cells}")
        return "\n".join(lines)

    def plot(self) -> Any:
        """The paper's figure, as a matplotlib Figure."""
        figure = optional("matplotlib.figure", "plot").Figure(
            figsize=(6.4, 4.2), layout="constrained"
        )
        axes = figure.subplots()
        for curve, counts in self.counts.items():
            style = {
                "color": "C0" if "one" in curve else "C3",
                "linestyle": "-" if "direct" in curve else "--",
            }
            share = np.where(counts > 0, counts / counts[0], np.nan)
            axes.loglog(self.LEVELS[1:], share[1:], label=CURVES[curve], **style)
        axes.set(xlim=(1e-16, None), xlabel=r"$\mathcal{A}_\mathrm{min}$")
        axes.set_ylabel(r"fraction of points with $\mathcal{A} \geq \mathcal{A}_\mathrm{min}$")
        axes.grid(alpha=0.3)
        axes.legend(loc="lower left")
        return figure


def stability(
    kernel: Kernel,
    points: int = 10_000,
    *,
    energy: float = 1000.0,
    cut: float = 0.05,
    masses: Masses = None,
    seed: int = 0,
    subsample: int = 100,
) -> Stability:
    """Measure how many digits doubles keep, on flat phase space.

    kernel: the one to measure.
    points: how many are drawn.
    energy: √s.
    cut: the least p_T/√s of each final particle.
    masses: the values of the topology's symbols.
    seed: that of the random numbers.
    subsample: every this many points, one is also compared with mpmath.
    """
    check_count("points", points, 1, 10**12)
    protocol = Protocol(kernel, energy, cut, seed, dict(masses or {}), subsample)
    starts = progress(range(0, points, 2 * GROUP), "stability")
    return Stability.of(protocol.measure((k, min(k + 2 * GROUP, points))) for k in starts)
