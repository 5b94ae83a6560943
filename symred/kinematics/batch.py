"""The arguments of a call, checked and given a common axis of points."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np

from symred.base.errors import InputError, PointError, located, unknown
from symred.base.numbers import Numbers, to_doubles
from symred.topology.model import Topology

Named: TypeAlias = Mapping[Any, Numbers]
"""Values by name. A key is text, or anything that prints as the name, such as a sympy symbol."""
Masses: TypeAlias = Named | None
Selection: TypeAlias = np.ndarray | Sequence[int] | slice
"""Some of a batch's points: their indices, a mask or a slice."""


@dataclass(frozen=True)
class Batch:
    """The numbers of a call, as arrays with one row a point.

    The arrays hold doubles, or objects such as fractions. In a working precision of several words
    (see `running.precision`), each has a further axis for those.

    momenta: (points, E, 4), contravariant.
    masses: (points,) for each symbol that is given.
    numerator: (points, monomials), or the columns of a written numerator.
    eps: (points,), if the call is at a value of ε.
    shape: the axes that the caller gave the points, and wants in the result; () for a lone point.
        None stands for one axis.
    probe: the number of the run, if it serves to measure the errors of another; or else 0. A
        written numerator then moves its own sums too, differently for each number.
    """

    momenta: np.ndarray
    masses: dict[str, np.ndarray]
    numerator: np.ndarray
    eps: np.ndarray | None
    shape: tuple[int, ...] | None
    probe: int = 0

    def __len__(self) -> int:
        return len(self.momenta)

    def arrays(self) -> Iterator[tuple[str, np.ndarray]]:
        yield "momenta", self.momenta
        yield from ((f"mass {name}", values) for name, values in self.masses.items())
        yield "numerator", self.numerator
        if self.eps is not None:
            yield "eps", self.eps

    def map(self, function: Callable[[np.ndarray], np.ndarray]) -> "Batch":
        return replace(
            self,
            momenta=function(self.momenta),
            masses={name: function(values) for name, values in self.masses.items()},
            numerator=function(self.numerator),
            eps=None if self.eps is None else function(self.eps),
        )

    def select(self, points: Selection) -> "Batch":
        return self.map(lambda array: array[points])

    def with_numerator(self, numerator: np.ndarray | None) -> "Batch":
        return replace(self, numerator=np.zeros((len(self), 0)) if numerator is None else numerator)

    def parameters(self, topology: Topology) -> np.ndarray:
        """The parameters of a program, as `plan.frame.Frame` orders them."""
        columns = [self.masses[name] for name in topology.mass_symbols]
        return self._beside_momenta(columns + ([] if self.eps is None else [self.eps]))

    def kinematics(self) -> np.ndarray:
        """The momenta's components, and then every given symbol, in alphabetical order."""
        return self._beside_momenta([self.masses[name] for name in sorted(self.masses)])

    def with_kinematics(self, table: np.ndarray) -> "Batch":
        """The inverse of `kinematics`."""
        size = 4 * self.momenta.shape[1]
        masses = {name: table[:, k] for k, name in enumerate(sorted(self.masses), size)}
        momenta = table[:, :size].reshape(len(self), size // 4, 4, *table.shape[2:])
        return replace(self, momenta=momenta, masses=masses)

    def _beside_momenta(self, columns: list[np.ndarray]) -> np.ndarray:
        points, legs, _, *words = self.momenta.shape
        components = self.momenta.reshape(points, 4 * legs, *words)
        return np.concatenate([components, *(column[:, None] for column in columns)], axis=1)

    def check_finite(self, points: np.ndarray | None = None) -> None:
        points = np.arange(len(self)) if points is None else points
        for name, array in self.arrays():
            if array.dtype != object and np.isfinite(array).all():
                continue
            with located(name):
                finite = np.isfinite(to_doubles(array[points])).all(
                    axis=tuple(range(1, array.ndim))
                )
            if not finite.all():
                raise PointError(f"a number in the {name} is not finite", points[~finite].tolist())

    @property
    def single(self) -> bool:
        return self.shape == ()

    @property
    def result_shape(self) -> tuple[int, ...]:
        return (len(self),) if self.shape is None else self.shape

    def unbatched(self, result: np.ndarray) -> Any:
        """A result with one row a point, in the caller's `shape`."""
        if not self.shape:
            return result[0] if self.single else result
        return result.reshape(*self.shape, *result.shape[1:])


def concatenated(batches: Sequence[Batch]) -> Batch:
    """The points of batches with the same arrays, one after the other."""
    arrays = zip(*((array for _, array in batch.arrays()) for batch in batches), strict=True)
    return batches[0].map(lambda _: np.concatenate(next(arrays)))


def make_batch(
    topology: Topology,
    momenta: Numbers,
    numerator: Numbers,
    monomials: int,
    masses: Masses,
    eps: Numbers = None,
) -> Batch:
    """Check a call's arguments against the topology and the number of `monomials`."""
    legs = len(topology.external_momenta)
    momenta = as_numbers([] if momenta is None and not legs else momenta, "momenta")
    shaped = {
        "momenta": (momenta.reshape(0, 4) if momenta.shape == (0,) else momenta, (legs, 4)),
        "numerator": (as_numbers(numerator, "numerator"), (monomials,)),
    }
    given = _masses(topology, masses)
    shaped |= {f"mass {name}": (as_numbers(v, f"mass {name}"), ()) for name, v in given.items()}
    if eps is not None:
        shaped["eps"] = (as_numbers(eps, "eps"), ())
    arrays, single = broadcast_points(shaped)
    values = {name: arrays[f"mass {name}"] for name in given}
    return Batch(
        arrays["momenta"], values, arrays["numerator"], arrays.get("eps"), () if single else None
    )


def broadcast_points(
    shaped: Mapping[str, tuple[np.ndarray, tuple[int, ...]]],
) -> tuple[dict[str, np.ndarray], bool]:
    """Give arrays, each with the shape of one point, a common first axis. Say if none had one."""
    points = count_points({name: (array.shape, shape) for name, (array, shape) in shaped.items()})
    if points is None:
        return {name: array[None] for name, (array, _) in shaped.items()}, True
    arrays = {name: np.broadcast_to(a, (points, *shape)) for name, (a, shape) in shaped.items()}
    return arrays, False


def count_points(shapes: Mapping[str, tuple[tuple[int, ...], tuple[int, ...]]]) -> int | None:
    """The number of points, from each array's actual shape and its shape at one point."""
    counts = {}
    for name, (actual, single) in shapes.items():
        if actual != single:
            if not actual or actual[1:] != single:
                wanted = ", ".join(map(str, ("points", *single)))
                raise InputError(
                    f"{name}: the shape is {actual}, but must be ({wanted}), or {single} "
                    "for one point"
                )
            counts[name] = actual[0]
    if len(set(counts.values())) > 1:
        found = ", ".join(f"{name} {count}" for name, count in counts.items())
        raise InputError(f"the numbers of points differ: {found}")
    return next(iter(counts.values()), None)


def as_numbers(value: Numbers, name: str) -> np.ndarray:
    """A numeric array, or an object array if it holds strings, fractions or mpmath numbers."""
    if np.ma.is_masked(value):
        raise InputError(f"{name}: the array has masked entries")
    try:
        array = np.asarray(value)
    except ValueError:
        raise InputError(f"{name}: the rows differ in length") from None
    if array.dtype.kind == "U":  # numpy would have turned floats beside strings into text
        return np.array(value, dtype=object)
    if value is None or array.dtype.kind not in "iufcO":
        raise InputError(
            f"{name}: expected numbers, found {value if value is None else array.dtype}"
        )
    return array


def check_mass_names(topology: Topology, names: Iterable[str]) -> None:
    known = dict.fromkeys(topology.mass_symbols + topology.invariants.symbols)
    for name in names:
        if name not in known:
            raise unknown("mass", name, known)


def by_name(given: Named | None, argument: str) -> dict[str, Numbers]:
    if given is not None and not isinstance(given, Mapping):
        raise InputError(f"{argument} must map names to values, as in {{'m': 173.0}}")
    return {str(name): value for name, value in (given or {}).items()}


def _masses(topology: Topology, masses: Masses) -> dict[str, Numbers]:
    given = by_name(masses, "masses")
    check_mass_names(topology, given)
    if missing := [name for name in topology.mass_symbols if name not in given]:
        raise InputError(f"masses has no value for {', '.join(missing)}")
    return given
