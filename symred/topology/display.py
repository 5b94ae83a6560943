"""A topology in a notebook: its graph as SVG, beside a table of its family."""

import html
import re
from collections.abc import Callable, Iterator

import numpy as np
import sympy as sp

from symred.algebra.vectors import as_momentum
from symred.base.html import html_table
from symred.topology.graph import Diagram, Graph, feynman_graph

_RADIUS = 70
Path = Callable[[np.ndarray], np.ndarray]
"""Points of a chain, as complex numbers, for fractions of its length."""


def topology_html(name: str, topology: Diagram) -> str:
    rows = [
        (
            f"D{k}",
            re.sub(r"\^2\b", "²", member.text(topology.loop_momenta + topology.external_momenta)),
            member.power,
            ", ".join(["cut"] * (k in topology.cuts) + ["spectator"] * member.spectator),
        )
        for k, member in enumerate(topology.family)
    ]
    graph = feynman_graph(topology)
    picture = _svg(topology, graph) if graph else ""
    table = html_table(rows, ("", name, "power", ""))
    return f'<div style="display:flex;align-items:center;gap:1em">{picture}{table}</div>'


def _svg(topology: Diagram, graph: Graph) -> str:
    parts: list[str] = []
    order = sorted(range(len(graph.chains)), key=lambda c: -len(graph.chains[c]))
    for chain, path in zip(order, _paths(graph), strict=True):
        parts += _chain(topology, graph.chains[chain], graph.legs[chain], path)
    start = _paths(graph)[0](np.array([0.0, 1.0]))
    outward = [1j] if len(graph.chains) == 2 else start / _RADIUS
    for leg, at, direction in zip(graph.ends, start, outward, strict=False):
        parts += _vertex(topology, leg, at, direction * (2 if len(graph.chains) == 2 else 1))
    style = 'stroke="currentColor" fill="none" font-size="12" font-family="sans-serif"'
    box = 'viewBox="-230 -135 460 270" width="460" height="270"'
    return f'<svg xmlns="http://www.w3.org/2000/svg" {box} {style}>{"".join(parts)}</svg>'


def _paths(graph: Graph) -> list[Path]:
    def circle(centre: float, radius: complex, turns: float) -> Path:
        return lambda t: centre + radius * np.exp(2j * np.pi * turns * t)

    if len(graph.chains) == 3:
        rung: Path = lambda t: 1j * _RADIUS * (1 - 2 * t)  # noqa: E731
        return [circle(0, 1j * _RADIUS, 0.5), circle(0, 1j * _RADIUS, -0.5), rung]
    if len(graph.chains) == 2:
        return [circle(-50, 50, 1), circle(50, -50, 1)]
    return [circle(0, _RADIUS * np.exp(1j * np.pi / len(graph.chains[0])), 1)]


def _chain(
    topology: Diagram, members: list[int], legs: list[np.ndarray], path: Path
) -> Iterator[str]:
    def outward(t: float) -> complex:
        before, at, after = path(np.array([t - 0.01, t, t + 0.01]))
        bend = 2 * at - before - after
        return complex(bend / abs(bend)) if abs(bend) > 1e-6 else -0.5

    for k, position in enumerate(members):
        points = path(np.linspace(k, k + 1, 41) / len(members))
        width = 1.2 if topology.family[position].mass_squared == 0 else 3
        coordinates = " ".join(f"{z.real:.1f},{z.imag:.1f}" for z in points)
        dashes = ' stroke-dasharray="6 4"' * (position in topology.cuts)
        yield f'<polyline points="{coordinates}" stroke-width="{width}"{dashes}/>'
        direction = outward((k + 0.5) / len(members))
        yield _text(points[20] - 14 * direction / abs(direction), f"D{position}", "middle")
    for k, leg in enumerate(legs, 1):
        yield from _vertex(
            topology, leg, path(np.array([k / len(members)]))[0], outward(k / len(members))
        )


def _vertex(topology: Diagram, leg: np.ndarray, at: complex, direction: complex) -> Iterator[str]:
    yield f'<circle cx="{at.real:.1f}" cy="{at.imag:.1f}" r="3" fill="currentColor"/>'
    if leg.any():
        tip = at + 34 * direction
        yield f'<path d="M{at.real:.1f} {at.imag:.1f}L{tip.real:.1f} {tip.imag:.1f}"/>'
        weights = (sp.Rational(weight).limit_denominator() for weight in leg)
        label = as_momentum(dict(zip(topology.external_momenta, weights, strict=True)))
        side = "middle" if abs(direction.real) < 0.2 else "start" if direction.real > 0 else "end"
        yield _text(tip + 8 * direction / abs(direction), str(label), side)


def _text(at: complex, text: str, anchor: str) -> str:
    style = f'text-anchor="{anchor}" fill="currentColor" stroke="none"'
    return f'<text x="{at.real:.1f}" y="{at.imag + 4:.1f}" {style}>{html.escape(text)}</text>'
