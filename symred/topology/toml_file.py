"""The TOML format of a topology (docs/topologies.md)."""

import tomllib
from collections.abc import Mapping, Sequence
from typing import Any

import sympy as sp

from symred.algebra.short_text import parse_expression, parse_scalar
from symred.algebra.vectors import Dot, Vector, plain_symbols
from symred.base.errors import InputError, LimitError, located, unknown
from symred.topology.family import Member, general_member, square_member
from symred.topology.invariants import Invariants, check_relation
from symred.topology.model import Topology, check_momenta, check_propagators, make_topology

FORMAT_VERSION = 1
_AS_TYPED = str.maketrans("−\xa0", "- ")
_KEYS = ("format_version", "name", "loop_momenta", "external_momenta", "propagators", "invariants")
_PROPAGATOR_KEYS = ("momentum", "expression", "mass", "mass_squared", "power", "cut")


def parse_topology(text: str, default_name: str = "family") -> Topology:
    try:
        # Decimals stay text, so that 0.1 is exactly a tenth.
        data = tomllib.loads(text.translate(_AS_TYPED), parse_float=_decimal)
    except ValueError as error:
        raise InputError(f"not valid TOML: {error}") from None
    except RecursionError:
        raise LimitError("the file is nested too deeply") from None
    version = _integer(data.get("format_version", FORMAT_VERSION), "format_version")
    if version != FORMAT_VERSION:
        raise InputError(f"format_version {version} is not one that this symred reads")
    _check_keys(data, _KEYS)
    loops = _entry(data, "loop_momenta", list)
    externals = _entry(data, "external_momenta", list, [])
    check_momenta(loops, externals)
    entries = _entry(data, "propagators", list)
    check_propagators(entries)
    members, cuts = [], []
    for number, entry in enumerate(entries, 1):
        with located(f"propagator {number}"):
            members.append(_member(entry, loops, externals))
            if _is_cut(entry):
                cuts.append(number - 1)
    invariants = parse_relations(_entry(data, "invariants", dict, {}), loops, externals)
    name = _entry(data, "name", str, default_name)
    return make_topology(name, loops, externals, members, invariants, cuts)


def parse_relations(
    table: Mapping[str, Any],
    loops: Sequence[str],
    externals: Sequence[str],
    aliases: Mapping[str, Vector] | None = None,
) -> Invariants:
    """The table of invariants. `aliases` are names that stand for sums of external momenta."""
    relations = []
    for key, value in table.items():
        with located(f"invariant '{key}'"):
            relations.append(_relation(key, value, loops, externals, aliases))
    return Invariants(tuple(relations))


def _decimal(text: str) -> str:
    if text.lstrip("+-") in ("inf", "nan"):
        raise InputError(f"{text} is not a finite number")
    return text.replace("_", "")


def _member(entry: Any, loops: Sequence[str], externals: Sequence[str]) -> Member:
    if not isinstance(entry, dict):
        raise InputError('write it as { momentum = "q + p", mass = "m" }')
    _check_keys(entry, _PROPAGATOR_KEYS)
    if ("momentum" in entry) == ("expression" in entry):
        raise InputError("give either 'momentum' or 'expression'")
    if "mass" in entry and "mass_squared" in entry:
        raise InputError("give either 'mass' or 'mass_squared', not both")
    vectors = [*loops, *externals]
    key = "mass" if "mass" in entry else "mass_squared"
    with located(key):
        mass_squared = parse_scalar(text := _text(entry.get(key, 0)), vectors)
        if key == "mass":  # through the parser again, for its limits
            mass_squared = parse_scalar(f"({text})^2", vectors)
    power = _integer(entry.get("power", 1), "power")
    if "expression" in entry:
        with located(f"expression '{entry['expression']}'"):
            expression = parse_scalar(_text(entry["expression"]), vectors)
            return general_member(expression - mass_squared, power, loops)
    with located(f"momentum '{entry['momentum']}'"):
        momentum = parse_expression(_text(entry["momentum"]), vectors)
        if isinstance(momentum, dict):
            return square_member(momentum, mass_squared, power, loops)
        if not momentum.has(Dot) and (names := plain_symbols(momentum)):
            raise unknown("momentum", names[0], vectors)
        raise InputError(
            "it is not linear in the momenta; what is not a square goes in 'expression'"
        )


def _is_cut(entry: dict[str, Any]) -> bool:
    if not isinstance(value := entry.get("cut", False), bool):
        raise InputError("'cut' must be true or false, without quotes")
    return value


def _relation(
    key: str,
    value: Any,
    loops: Sequence[str],
    externals: Sequence[str],
    aliases: Mapping[str, Vector] | None,
) -> tuple[sp.Expr, sp.Expr]:
    if isinstance(value, dict):
        raise InputError("put quotes around a key with a dot")
    left = parse_scalar(key, externals, aliases)
    if names := plain_symbols(left):
        raise unknown("external momentum", names[0], externals)
    return check_relation(left, parse_scalar(_text(value), [*loops, *externals], aliases))


def _check_keys(table: dict[str, Any], known: Sequence[str]) -> None:
    for key in table:
        if key not in known:
            raise unknown("key", key, known)


def _entry(data: dict[str, Any], key: str, kind: type, default: Any = None) -> Any:
    if key not in data and default is None:
        raise InputError(f"the key '{key}' is missing")
    if not isinstance(value := data.get(key, default), kind):
        words: dict[type, str] = {list: "list", dict: "table", str: "string"}
        raise InputError(f"'{key}' must be a {words[kind]}")
    return value


def _text(value: Any) -> str:
    if type(value) is int and value.bit_length() > 2000:
        raise LimitError("the number is too large")
    if type(value) not in (str, int):
        raise InputError(f"expected a number or an expression, found a {type(value).__name__}")
    return str(value)


def _integer(value: Any, key: str) -> int:
    with located(key):
        if not (number := parse_scalar(_text(value), ())).is_Integer:
            raise InputError(f"{value} is not an integer")
        return int(number)
