"""A grid's picture: the function with its patches, and beside it the errors."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from symred.base.errors import optional
from symred.grids import runtime
from symred.grids.chebyshev import MIDDLE
from symred.grids.finished import Finished
from symred.grids.samples import Kind
from symred.grids.segments import Variable

_LINES = {"color": "0.6", "linewidth": 0.5}


def plot(
    variables: Sequence[Variable],
    kind: Kind,
    finished: Finished,
    component: int,
    fixed: Mapping[str, float],
) -> Any:
    """A matplotlib Figure of the last order, against the one or two variables that are free."""
    if len(variables) - len(fixed) == 3:
        name, start, end, _ = variables[-1]
        fixed = {name: start + (end - start) * (1 + MIDDLE) / 2}
    free = [axis for axis, variable in enumerate(variables) if variable.name not in fixed]
    bounds = finished.bounds
    for axis, variable in enumerate(variables):
        if axis not in free:
            value = fixed[variable.name]
            bounds = bounds[(bounds[:, 0, axis] <= value) & (value <= bounds[:, 1, axis])]
    ticks = [
        _ticks(v, bounds[:, :, axis], 800 // len(free) ** 2) if axis in free else [fixed[v.name]]
        for axis, v in enumerate(variables)
    ]
    x = np.stack(np.meshgrid(*ticks, indexing="ij")).reshape(len(variables), -1)
    _, values, errors = runtime.evaluate(finished.table, x)
    ticks = [ticks[axis] for axis in free]
    values, errors = (a[:, -1, component].reshape(*map(len, ticks)) for a in (values, errors))

    figure = optional("matplotlib.figure", "plot").Figure(figsize=(10, 4), layout="constrained")
    panels = figure.subplots(1, 2, sharex=True, sharey=len(free) == 2)
    (_curves if len(free) == 1 else _maps)(panels, ticks, values, errors, bounds[:, :, free])
    title = [f"order {kind.orders[-1]} in ε"] if kind.orders else []
    title += [f"component {component}"] * bool(kind.shape)
    title += [f"{name} = {value:.4g}" for name, value in fixed.items()]
    figure.suptitle(", ".join(title), parse_math=False)
    for panel in panels:
        for letter, axis in zip("xy", free, strict=False):
            variable = variables[axis]
            getattr(panel, f"set_{letter}label")(variable.name, parse_math=False)
            getattr(panel, f"set_{letter}scale")("log" if _spans_decades(variable) else "linear")
    return figure


def _spans_decades(variable: Variable) -> bool:
    return 0 < 30 * variable.start < variable.end


def _ticks(variable: Variable, bounds: np.ndarray, count: int) -> Any:
    """Even ones, and some in the middle of patches, so that narrow features show."""
    spaced = np.geomspace if _spans_decades(variable) else np.linspace
    even, middles = spaced(variable.start, variable.end, count + 1), np.unique(bounds.mean(axis=1))
    return np.union1d((even[1:] + even[:-1]) / 2, middles[:: len(middles) // count + 1])


def _curves(
    panels: Any, ticks: Sequence[Any], values: np.ndarray, errors: np.ndarray, bounds: np.ndarray
) -> None:
    panels[0].plot(ticks[0], values.real, label="real part")
    if np.iscomplexobj(values):
        panels[0].plot(ticks[0], values.imag, label="imaginary part")
        panels[0].legend()
    panels[1].plot(ticks[0], errors, color="C3")
    panels[1].set_yscale("log" if (np.isfinite(errors) & (errors > 0)).any() else "linear")
    for panel, title in zip(panels, ("function and patches", "error"), strict=True):
        panel.vlines(np.unique(bounds), 0, 1, transform=panel.get_xaxis_transform(), **_LINES)
        panel.set_title(title)


def _maps(
    panels: Any, ticks: Sequence[Any], values: np.ndarray, errors: np.ndarray, bounds: np.ndarray
) -> None:
    (left, bottom), (right, top) = bounds.transpose(1, 2, 0)
    titles = "log₁₀ |function|, and patches", "log₁₀ error"
    for panel, array, title in zip(panels, (abs(values), errors), titles, strict=True):
        logarithms = np.ma.log10(np.ma.masked_invalid(array.T))
        panel.figure.colorbar(panel.pcolormesh(*ticks, logarithms, rasterized=True), ax=panel)
        panel.vlines([*left, *right], [*bottom, *bottom], [*top, *top], **_LINES)
        panel.hlines([*bottom, *top], [*left, *left], [*right, *right], **_LINES)
        panel.set(title=title, xlim=ticks[0][[0, -1]], ylim=ticks[1][[0, -1]])
