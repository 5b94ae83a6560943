"""Read a topology from the `config` folder of Kira or Reduze."""

import json
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, TypeAlias

import sympy as sp
import yaml

from symred.algebra.parser import NAME
from symred.algebra.short_text import parse_expression, parse_scalar
from symred.algebra.vectors import Dot, Vector, plain_symbols
from symred.base.errors import InputError, LimitError, located, unknown
from symred.base.files import read_text
from symred.topology.family import Member, general_member, square_member
from symred.topology.invariants import Invariants, check_relation
from symred.topology.kira_names import noted, renamed
from symred.topology.model import (
    MAX_FILE_CHARACTERS,
    Topology,
    check_momenta,
    check_propagators,
    make_topology,
)

Document: TypeAlias = Any
"""A part of a YAML file: text, or lists and mappings of it."""


def config_folder(folder: Path) -> Path | None:
    return next(
        (f for f in (folder / "config", folder) if (f / "integralfamilies.yaml").is_file()), None
    )


def read_kira_folder(folder: Path, family: str | None = None) -> Topology:
    """The named family, or the only one. A name such as boxx12x34 is Reduze's for a crossed one."""
    if not (config := config_folder(folder)):
        raise InputError(f"{folder}: found no integralfamilies.yaml, here or in config/")
    with located(config / "kinematics.yaml"):
        names = noted(read_text(config / "kinematics.yaml", MAX_FILE_CHARACTERS))
        kinematics = _mapping(_document(config, "kinematics", names), "kinematics")
        externals, aliases = _external_momenta(kinematics)
        invariants = _invariants(kinematics, externals, aliases)
    with located(config / "integralfamilies.yaml"):
        entries = _list(_document(config, "integralfamilies", names), "integralfamilies")
        families = [_mapping(entry, "a family") for entry in entries]
        by_name = {_text(f.get("name"), "name"): f for f in families if f.get("loop_momenta")}
        if family is None and len(by_name) != 1:
            raise InputError(
                f"choose one family with family= or --family: {', '.join(by_name)}"
                if by_name
                else "no family has loops"
            )
        name = family or next(iter(by_name))
        crossed = (b for b in by_name if re.fullmatch(rf"{re.escape(b)}(x[1-9]{{2,}})+", name))
        if not (base := name if name in by_name else next(crossed, None)):
            raise unknown("family", name, by_name)
        with located(f"family {name}"):
            aliases |= _crossing(name.removeprefix(base), kinematics, aliases)
            return _topology(name, by_name[base], externals, aliases, invariants)


def families_named_in(text: str, folder: Path) -> list[Topology]:
    """Those of a folder, crossed or not, whose names occur in the text."""
    if not (config := config_folder(folder)):
        raise InputError(f"{folder}: found no integralfamilies.yaml, here or in config/")
    with located(config / "integralfamilies.yaml"):
        names = noted(read_text(config / "kinematics.yaml", MAX_FILE_CHARACTERS))
        entries = _list(_document(config, "integralfamilies", names), "integralfamilies")
        bases = [re.escape(_text(_mapping(e, "a family").get("name"), "name")) for e in entries]
    found = re.findall(rf"\b(?:{'|'.join(bases)})(?:x[1-9]{{2,}})*\b", text) if bases else []
    return [read_kira_folder(folder, name) for name in dict.fromkeys(found)]


def declared_dimension(config: Path) -> str | None:
    """The name that Reduze's global.yaml gives it, if there is one."""
    if not (path := config / "global.yaml").is_file():
        return None
    with located(path):
        text = read_text(path, MAX_FILE_CHARACTERS)
    found = re.search(rf"""(?m)^[^#\n]*space_time_dimension["']?\s*:\s*["']?({NAME})""", text)
    return found[1] if found else None


def _crossing(cycles: str, kinematics: Document, aliases: dict[str, Vector]) -> dict[str, Vector]:
    """What each momentum becomes. In a cycle such as x123, each leg is replaced by the next.

    The legs are the incoming momenta, and then minus the outgoing ones.
    """
    incoming, outgoing = (
        [_text(p, key) for p in _list(kinematics.get(key), key)]
        for key in ("incoming_momenta", "outgoing_momenta")
    )
    legs, moved = [*((p, 1) for p in incoming), *((p, -1) for p in outgoing)], {}
    numbers = cycles.replace("x", "")
    if len(set(numbers)) < len(numbers) or int(max(numbers, default=0)) > len(legs):
        raise InputError(f"{cycles} is no permutation of {len(legs)} legs")
    for cycle in filter(None, cycles.split("x")):
        for leg, following in zip(cycle, cycle[1:] + cycle[0], strict=True):
            (old, sign), (new, other_sign) = legs[int(leg) - 1], legs[int(following) - 1]
            vector = aliases.get(new, {new: sp.S.One})
            moved[old] = {p: sign * other_sign * weight for p, weight in vector.items()}
    return moved


def _document(config: Path, key: str, names: dict[str, str]) -> Document:
    """Every leaf stays text: YAML would otherwise read the symbol `y` as true, and 010 as 8."""
    text = read_text(config / f"{key}.yaml", MAX_FILE_CHARACTERS)
    try:
        try:
            data = json.loads(text, parse_int=str, parse_float=str)
        except ValueError:
            data = yaml.load(text.expandtabs(), Loader=yaml.BaseLoader)
    except yaml.YAMLError as error:
        raise InputError(f"not valid YAML: {error}") from None
    except RecursionError:
        raise LimitError("the file is nested too deeply") from None
    if key not in _mapping(data, "the file"):
        raise InputError(f"the key '{key}' is missing")
    try:
        return renamed(data[key], names)
    except RecursionError:
        raise LimitError("the file is nested too deeply") from None


def _external_momenta(kinematics: dict[str, Document]) -> tuple[list[str], dict[str, Vector]]:
    keys = ("incoming_momenta", "outgoing_momenta")
    names = list(
        dict.fromkeys(_text(p, key) for key in keys for p in _list(kinematics.get(key), key))
    )
    if not kinematics.get("momentum_conservation"):
        return names, {}
    with located("momentum_conservation"):
        removed, text = (
            _text(part, "each part") for part in _pair(kinematics["momentum_conservation"])
        )
        if removed not in names:
            raise unknown("momentum", removed, names)
        names.remove(removed)
        value = parse_expression(text, names)
        if not isinstance(value, dict) and value != 0:
            raise InputError(f"'{text}' is not a sum of the other momenta")
    return names, {removed: value or dict.fromkeys(names, sp.S.Zero)}


def _invariants(
    kinematics: dict[str, Document], externals: list[str], aliases: dict[str, Vector]
) -> Invariants:
    relations = []
    for number, rule in enumerate(
        _list(kinematics.get("scalarproduct_rules"), "scalarproduct_rules"), 1
    ):
        with located(f"scalar product rule {number}"):
            momenta, value = _pair(rule)
            left = _product(momenta, externals, aliases)
            relations.append(
                check_relation(left, parse_scalar(_text(value, "the value"), externals))
            )
    declared = map(_pair, _list(kinematics.get("kinematic_invariants"), "kinematic_invariants"))
    dimensions = tuple(
        (_text(name, "a symbol"), _integer(n, "a mass dimension")) for name, n in declared
    )
    unit = _text(kinematics.get("symbol_to_replace_by_one") or "", "symbol_to_replace_by_one")
    return Invariants(tuple(relations), dimensions, unit or None)


def _topology(
    name: str,
    entry: dict[str, Document],
    externals: list[str],
    aliases: dict[str, Vector],
    invariants: Invariants,
) -> Topology:
    loops = [_text(q, "a loop momentum") for q in _list(entry["loop_momenta"], "loop_momenta")]
    check_momenta(loops, externals)
    propagators = _list(entry.get("propagators"), "propagators")
    check_propagators(propagators)
    top = _top_sector(entry.get("top_level_sectors"), len(propagators))
    members = []
    for k, propagator in enumerate(propagators):
        with located(f"propagator {k + 1}"):
            members.append(_member(propagator, top >> k & 1, loops, externals, aliases))
    cuts = {_integer(n, "a cut") for n in _list(entry.get("cut_propagators"), "cut_propagators")}
    if outside := [n for n in cuts if not 1 <= n <= len(members)]:
        raise InputError(
            f"cut_propagators has {min(outside)}, but the propagators are 1 to {len(members)}"
        )
    return make_topology(name, loops, externals, members, invariants, [n - 1 for n in cuts])


def _member(
    entry: Document, power: int, loops: list[str], externals: list[str], aliases: dict[str, Vector]
) -> Member:
    vectors = loops + externals
    if isinstance(entry, dict):
        if list(entry) != ["bilinear"]:
            raise unknown("kind of propagator", ", ".join(entry), ["bilinear"])
        first, mass = _pair(entry["bilinear"])
        value: sp.Expr | Vector = _product(first, vectors, aliases)
    else:
        first, mass = _pair(entry)
        value = parse_expression(_text(first, "the momentum"), vectors, aliases)
    mass_squared = parse_scalar(_text(mass, "the mass"), vectors)
    if isinstance(value, dict):
        return square_member(value, mass_squared, power, loops)
    if not value.has(Dot) and (names := plain_symbols(value)):
        raise unknown("momentum", names[0], vectors)
    return general_member(value - mass_squared, power, loops)


def _product(pair: Document, vectors: Sequence[str], aliases: dict[str, Vector]) -> sp.Expr:
    first, second = (_text(part, "a momentum") for part in _pair(pair))
    return parse_scalar(f"({first}).({second})", vectors, aliases)


def _top_sector(sectors: Document, size: int) -> int:
    """The first one listed, with propagator k as bit k."""
    if not (listed := _list(sectors, "top_level_sectors")):
        return 2**size - 1
    text = _text(listed[0], "a sector")
    sector = int(text[:0:-1], 2) if re.fullmatch("b[01]+", text) else _integer(text, "a sector")
    if not 0 <= sector < 2**size:
        raise InputError(f"the sector {text} does not fit {size} propagators")
    return sector


def _mapping(value: Document, what: str) -> dict[str, Document]:
    if not isinstance(value, dict):
        raise InputError(f"{what} must be a mapping of keys to values")
    return value


def _list(value: Document, what: str) -> list[Document]:
    if value and not isinstance(value, list):
        raise InputError(f"{what} must be a list")
    return value or []


def _pair(value: Document) -> list[Document]:
    if not isinstance(value, list) or len(value) != 2:
        raise InputError("expected a list of two entries")
    return value


def _text(value: Document, what: str) -> str:
    if not isinstance(value, str):
        raise InputError(f"{what} must be a single name or expression")
    return value.strip()


def _integer(value: Document, what: str) -> int:
    if not re.fullmatch(r"-?[0-9]{1,15}", text := _text(value, what)):
        raise InputError(f"{what} must be an integer; found '{text[:40]}'")
    return int(text)
