"""IBP tables in Kira's three export layouts (kira2math, kira2form and kira2file) and Reduze's.

Loading splits a table into rules. A coefficient stays text until a kernel needs it.
"""

import os
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path

from codegen.cache import digest
from symred.algebra.parser import NAME
from symred.base.errors import InputError, located, unknown
from symred.base.files import read_text
from symred.base.integral import Integral
from symred.base.numbers import Numbers, exact_parts
from symred.masters.tables.reduze import in_kira_layout, is_native, sector_files
from symred.topology.kira_config import config_folder

MAX_TABLE_CHARACTERS = 500_000_000

_INTEGRAL = re.compile(rf"\b({NAME})\s*[\[(](\s*-?\d{{1,4}}(?:\s*,\s*-?\d{{1,4}})*)\s*[\])]")
_FUNCTION = r"\b(?:[nN]um|[dD]en)\s*[(\[](?![^()\[\]]*,)"
_STRAY = re.compile(r"[^\w\s+\-*/^().]")

Rule = list[tuple[Integral, str]]


@dataclass(frozen=True, repr=False, eq=False)
class Table:
    """Rules that give integrals as sums of masters. Get one from `symred.load_table`.

    rules: for each integral, the terms that it equals, with their coefficients as text.
    symbols: the names in those.
    config: the folder of the job's families, if it is at hand.
    family, fixed: as for `load_table`.
    is_native: whether the rules come from Reduze's own files, whose sign is checked before use.
    sectors: for a folder of those, the families and sectors that have a file; otherwise None.
    """

    path: Path
    fingerprint: str
    rules: dict[Integral, Rule]
    masters: frozenset[Integral]
    symbols: frozenset[str]
    config: Path | None
    family: str | None
    fixed: tuple[tuple[str, Fraction], ...]
    is_native: bool = False
    sectors: frozenset[tuple[str, int]] | None = None

    def __repr__(self) -> str:
        return f"<Table {self.path.name}: {len(self.rules)} rules, {len(self.masters)} masters>"


def load_table(
    path: str | os.PathLike[str],
    family: str | None = None,
    fixed: Mapping[str, Numbers] | None = None,
) -> Table:
    """Read an IBP table of Kira or Reduze, and the lists of masters beside it, if there are any.

    path: the table, gzipped or not; or Reduze's folder `reductions`, or the job that holds it.
    family: the topology's name in the table, where the two differ.
    fixed: real numbers that replaced symbols, or d, as after `kira --set_value`.
    """
    path, masters = Path(path), set[Integral]()
    # After FireFly, masters.final has only the masters on right-hand sides.
    for listing in filter(Path.is_file, (path.parent / "masters.final", path.parent / "masters")):
        with located(listing):
            text = in_kira_layout(read_text(listing, MAX_TABLE_CHARACTERS))
            masters.update(map(_label, _INTEGRAL.finditer(text)))
    with located(path):
        files = sector_files(path) if os.path.isdir(path) else None
    rules: dict[Integral, Rule] = {}
    texts: list[str] = []
    for file in files.values() if files else [path]:
        with located(file):
            texts.append(read_text(file, MAX_TABLE_CHARACTERS - sum(map(len, texts))))
            for target, rule in _rules(in_kira_layout(texts[-1])):
                rules.setdefault(target, rule)  # Reduze lists leftover equations after the best
    with located(path):
        if not rules and not masters:
            raise InputError("found no rules, and no file `masters` beside the table")
        if family is not None and family not in (
            families := {i.family for i in (*rules, *masters)}
        ):
            raise unknown("family", family, families)
    masters.update(master for rule in rules.values() for master, _ in rule if master not in rules)
    symbols = {name for rule in rules.values() for _, c in rule for name in re.findall(NAME, c)}
    # Kira writes to <job>/results/<family>/, and Reduze to <job>/reductions/.
    above, native = file.resolve().parents, any(map(is_native, texts))
    config = next(filter(None, map(config_folder, above[:3] if native else above[:3:2])), None)
    values = _fixed_values(fixed or {})
    fingerprint = digest(*texts, repr((sorted(map(str, masters)), family, values)))
    found = rules, frozenset(masters), frozenset(symbols), config
    return Table(
        path, fingerprint, *found, family, values, native, frozenset(files) if files else None
    )


def _fixed_values(fixed: Mapping[str, Numbers]) -> tuple[tuple[str, Fraction], ...]:
    with located("fixed"):
        if not isinstance(fixed, Mapping):
            raise InputError("it must map names to numbers, as in {'m': 3}")
        # A decimal is what the other program was given, not the double that is nearest to it.
        parts = {
            str(k): exact_parts(str(v) if isinstance(v, float) else v) for k, v in fixed.items()
        }
        if any(imaginary for _, imaginary in parts.values()):
            raise InputError("the numbers must be real")
    return tuple(sorted((name, real) for name, (real, _) in parts.items()))


def parse_integral(text: str) -> Integral:
    if not (match := _INTEGRAL.fullmatch(text.strip())):
        raise InputError(f"'{text.strip()[:60]}' is not an integral such as family[1,1,0]")
    return _label(match)


def _label(match: re.Match[str]) -> Integral:
    return Integral(tuple(map(int, match[2].split(","))), (), match[1])


def _rules(text: str) -> Iterator[tuple[Integral, Rule]]:
    text = re.sub(r"(?m)^#.*$|\(\*.*?\*\)|\\\n", "", text).strip()
    text = re.sub(
        r"\bprefactor\s*(?:\[([^\[\]]*)\]|(?=\())", lambda m: f"({m[1]})" if m[1] else "", text
    )
    text = _without_functions(text)
    if text.startswith("{"):
        if not text.endswith("}"):
            raise InputError("the closing '}' is missing: is the file cut short?")
        blocks = re.split(rf",\s*(?={NAME}\s*\[[^\]]*\]\s*->)", text[1:-1])
        yield from (_rule(*block.partition("->")[::2]) for block in blocks if block.strip())
    elif re.search(r"(?im)^\s*(id|fill)\s", text):
        *blocks, rest = re.sub(r"(?m)^\*.*$", "", text).split(";")
        if rest.strip():
            raise InputError("the last ';' is missing: is the file cut short?")
        for block in blocks:
            target, _, terms = re.sub(r"(?i)^\s*(id|fill)\s", "", block).partition("=")
            yield _rule(target, terms)
    else:
        for block in filter(str.strip, re.split(r"\n\s*\n", text)):
            (integral, weight), *others = _terms(block) or [(parse_integral(block), "")]
            yield (
                integral,
                [(m, c if weight == "1*(-1)" else f"-({c})/({weight})") for m, c in others],
            )


def _without_functions(text: str) -> str:
    """With num(x) as (x), and den(x) as ((x)^(-1)), in either case and kind of bracket."""
    parts, closings = [], list[str]()
    if not re.search(_FUNCTION, text):
        return text
    for k, part in enumerate(re.split(rf"({_FUNCTION}|[()\[\]])", text)):
        if k % 2 and part in ")]":
            part = closings.pop() or part if closings else part
        elif k % 2 and part in "([":
            closings.append("")
        elif k % 2:
            part, closing = ("((", ")^(-1))") if part[0] in "dD" else ("(", ")")
            closings.append(closing)
        parts.append(part)
    return "".join(parts)


def _rule(target: str, terms: str) -> tuple[Integral, Rule]:
    integral = parse_integral(target)
    with located(f"the rule for {integral}"):
        return integral, _terms(terms)


def _terms(text: str) -> Rule:
    """Terms `± integral * factors`, or either spelling of zero."""
    matches = list(_INTEGRAL.finditer(text))
    lead = "".join(text[: matches[0].start() if matches else None].split())
    if lead not in (("", "+", "-") if matches else ("0", "+0")):
        raise InputError(f"expected integrals times coefficients, found '{text.strip()[:60]}'")
    terms, sign = [], lead
    for match, end in zip(matches, [m.start() for m in matches[1:]] + [None], strict=False):
        factors = "".join(text[match.end() : end].split())
        following = factors[-1:] if end is not None and factors[-1:] in ("+", "-") else ""
        factors = factors.removesuffix(following)
        if stray := _STRAY.search(factors):
            raise InputError(f"unexpected character {stray[0]!r} in the coefficient of {match[0]}")
        if factors[:1] not in ("", "*", "/") or not _is_product(factors):
            raise InputError(f"{match[0]} is not followed by one product: '{factors[:60]}'")
        terms.append((_label(match), f"{sign.strip('+')}1{factors}"))
        sign = following
    return terms


def _is_product(factors: str) -> bool:
    """Whether brackets balance, with no sum outside them."""
    depth = 0
    for mark in re.findall(r"[()]|(?<![*/^])[-+]", factors):
        depth += (mark == "(") - (mark == ")")
        if depth < 0 or (depth == 0 and mark in "+-"):
            return False
    return depth == 0
