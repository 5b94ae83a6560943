"""Values of scalar integrals that the user supplies, from AMFlow for instance."""

import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import mpmath
import numpy as np

from symred.base import laurent
from symred.base.errors import InputError, located
from symred.base.files import read_json, write_text
from symred.base.integral import Integral
from symred.base.laurent import Laurent, Measured
from symred.base.numbers import Number
from symred.kinematics.on_shell import symbol_values
from symred.kinematics.sampled import Point
from symred.masters.tables.files import parse_integral
from symred.topology.model import Topology
from symred.values.series import Series

FORMAT_VERSION = 1

Values = Mapping[Any, Any] | str | os.PathLike[str]
"""Series by integral, as users give them; or a JSON file of those."""
Key = tuple[str, tuple[int, ...]]
"""An integral's family and indices."""


def read_values(
    source: Values, topology: Topology, point: Point, alias: str | None
) -> dict[Key, Measured]:
    """Series by family and indices (docs/other-programs.md). `alias` also names the topology."""
    with located("values" if isinstance(source, Mapping) else source):
        data = source if isinstance(source, Mapping) else _mapping(read_json(Path(source), str))
        if data.get("format_version", FORMAT_VERSION) != FORMAT_VERSION:
            raise InputError(
                f"format_version {data['format_version']} is not one that this symred reads"
            )
        if "masters" in data:
            _check_point(_mapping(data.get("point", {})), topology, point)
            data = _mapping(data["masters"])
        result = {}
        for label, series in data.items():
            with located(label):
                integral: Any = parse_integral(label) if isinstance(label, str) else label
                family = getattr(integral, "family", topology.name)
                family = topology.identifier if family in (topology.name, alias) else family
                result[family, tuple(getattr(integral, "indices", integral))] = _series(
                    series, point
                )
        return result


def write_values(
    path: Path, values: Mapping[Key, Measured], topology: Topology, point: Point, digits: int
) -> None:
    """In the format that `read_values` reads."""

    def pair(number: Number) -> list[str]:
        return [mpmath.nstr(part, digits + 3) for part in (number.real, number.imag)]

    def entry(number: Number, error: Number) -> dict[str, Any]:
        return {"value": pair(number), "error": float(error + abs(number) * 10.0**-digits)}

    masters = {
        str(Integral(n, (), family)): {k: entry(series[k], errors[k]) for k in series}
        for (family, n), (series, errors) in values.items()
    }
    stated = {name: pair(value) for name, value in _at(topology, point).items()}
    write_text(
        path,
        json.dumps(
            {"format_version": FORMAT_VERSION, "point": stated, "masters": masters}, indent=1
        ),
    )


def contract_values(
    coefficients: Mapping[Integral, Laurent], values: Mapping[Key, Measured], order: int
) -> list[Measured]:
    """Each term coefficient × value, through ε^order."""
    if missing := [str(i) for i in coefficients if (i.family, i.indices) not in values]:
        raise InputError(f"values lacks {', '.join(missing)}")
    terms = []
    for integral, coefficient in coefficients.items():
        value, error = values[integral.family, integral.indices]
        if max(value) < (needed := order - min(coefficient)):
            raise InputError(
                f"values: {integral} is needed through eps^{needed}, but ends at eps^{max(value)}"
            )
        terms.append(laurent.scaled((value, error), coefficient, order))
    return terms


def _mapping(value: object) -> Mapping[Any, Any]:
    if not isinstance(value, Mapping):
        raise InputError("expected a mapping")
    return value


def _at(topology: Topology, point: Point) -> dict[str, Number]:
    values = symbol_values(topology, point.batch, point.arithmetic.convert)
    return {str(symbol): np.ravel(value)[0] for symbol, value in values.items()}


def _check_point(stated: Mapping[str, Any], topology: Topology, point: Point) -> None:
    """Refuse values that say they are for other invariants or masses."""
    actual = _at(topology, point)
    noise = (
        point.uncertainty * 100 * max((abs(v) for k, v in actual.items() if "." in k), default=1)
    )
    for name in stated.keys() & actual.keys():
        value, here = _number(stated[name], point), actual[name]
        if abs(value - here) > 1e-8 * (abs(value) + abs(here)) + noise:
            raise InputError(
                f"they are for {name} = {stated[name]}, but here {name} = {complex(here):g}"
            )


def _series(series: object, point: Point) -> Measured:
    if isinstance(series, Series):
        series = {
            k: {"value": value, "error": series.errors[k]} for k, value in series.values.items()
        }
    values, errors = {}, {}
    for key, entry in _mapping(series).items():
        if not str(key).removeprefix("-").isdecimal() or len(str(key)) > 3:
            raise InputError(f"{key!r} is not a power of ε")
        parts = entry if isinstance(entry, Mapping) else {"value": entry}
        values[int(key)] = _number(parts.get("value"), point)
        errors[int(key)] = abs(_number(parts.get("error", 0), point))
    if not values or len(values) != max(values) - min(values) + 1:
        raise InputError("give every power of ε from the leading one on, zeros too")
    return values, errors


def _number(value: Number, point: Point) -> Number:
    convert = point.arithmetic.convert
    is_pair = isinstance(value, list | tuple) and len(value) == 2
    number = convert(value[0]) + convert(value[1]) * 1j if is_pair else convert(value)
    if not point.arithmetic.context.isfinite(number):
        raise InputError(f"{value} is not a finite number")
    return number
