"""Other programs' ways to write one name or number, rewritten so that the parser can take them."""

import re
from collections.abc import Callable

from symred.algebra.form_log import newlines

_UNIT = r"(?:(?P<minus>-\s*)?I|Complex\[0,\s*(?P<negative>-)?1\])"
_MOMENTUM = r"(?P<momentum>-?\s*\w+(?:\s*[-+]\s*\w+)*)"
_TRANSVERSE = r"(?:\s*,\s*Transversality\s*->\s*\w+)?\s*\]"
# These only steer FeynCalc's own simplifications.
_PAVE_OPTIONS = "PaVeAutoOrder|PaVeAutoReduce|BReduce|A0ToB0|B0Real|B0Unique"


def _conjugation(match: re.Match[str]) -> str:
    """FeynCalc marks a complex conjugate with -I, and the quantity itself with I."""
    return "_conjugate" * bool(match["minus"] or match["negative"])


def _polarization(match: re.Match[str]) -> str:
    """Each momentum has a vector of its own. How that of -p is related to that of p is a matter of
    convention, and so it is left to the values that the user gives."""
    name = "Polarization_" + re.sub(r"\s", "", match["momentum"])
    return name.replace("_-", "-", 1).replace("-", "_minus_").replace("+", "_plus_")


_Replacement = str | Callable[[re.Match[str]], str]

# Each starts with a piece of text without which it cannot apply: that is much faster to look for.
_SPELLINGS: list[tuple[str, str, _Replacement]] = [
    ("\\[", r"\\\[(\w+)\]", r"\1"),  # \[Mu]
    ("`", r"\b(?:FeynCalc|Global)`", ""),
    (
        '"',
        rf'\b(?:SMP|FCGV)\[\s*"(?P<name>\w+)"\s*(?:,\s*{_UNIT}\s*)?\]',
        lambda m: m["name"] + _conjugation(m) + newlines(m[0]),
    ),
    ('"', r'\b(GLI|FCTopology)\[(\s*)"([^"\[\]\n;]+)"', r"\1[\2[\3]"),  # any name, as in FORM
    (
        "Lorentz,",
        r"\bIndex\[\s*Lorentz,\s*([0-9]+)\s*\]",
        lambda m: f"Lorentz_{m[1]}{newlines(m[0])}",
    ),
    (
        "FourMomentum[",
        r"\bFourMomentum\[\s*(Incoming|Outgoing|Internal),\s*([0-9]+)\s*\]",
        lambda m: f"{m[1]}_{m[2]}{newlines(m[0])}",
    ),
    ("$", r"(\$\w+)\[\s*(\$?\w+)\s*\]", r"\1_\2"),  # a summed index, as in $AL[$12]
    (
        "PolarizationVector",
        rf"\bPolarizationVector\[\s*{_MOMENTUM}\s*,(?P<index>[^\[\],]+){_TRANSVERSE}",
        lambda m: f"FV[{_polarization(m)},{m['index'].strip()}]{newlines(m[0])}",
    ),
    ("GaugeXi[", r'\bGaugeXi\[("?)(\w+)\1\]', r"GaugeXi_\2"),
    ("GaugeXi[", r"\bGaugeXi\[([A-Z]+)\[([0-9]+)\]\]", r"GaugeXi_\1\2"),  # of FeynArts' field V[3]
    ("Subscript", r"\bSubscript\[\s*([^\W\d]\w*)\s*,\s*(\w+)\s*\]", r"\1_\2"),
    (
        "Polarization[",
        rf"\bPolarization\[\s*{_MOMENTUM}\s*(?:,\s*{_UNIT})?{_TRANSVERSE}",
        lambda m: _polarization(m) + _conjugation(m) + newlines(m[0]),
    ),
    ("->", rf",\s*(?:{_PAVE_OPTIONS})\s*->\s*(?:True|False)", lambda m: newlines(m[0])),
    (
        "EtaSign",  # an option of SFAD
        r"\bEtaSign\s*->\s*([-+]?)\s*1\b",
        lambda m: ("EtaSign_minus" if m[1] == "-" else "EtaSign_plus") + newlines(m[0]),
    ),
    ("`", r"(?<=[0-9.])``?[0-9.]*", ""),  # a number's precision
    ("*^", r"(?<=[0-9.])\*\^", "e"),
    ("?", r"(?<=[0-9]_)\?", ""),  # FORM's summed indices, as in N1_?
    ("(", r"\b(d_|e_|rat|pow)(\s+)\(", r"\1(\2"),
]


def respelt(text: str) -> str:
    """With plain names for `SMP["m_e"]`, `Polarization[k, I]` and their like."""
    for piece, pattern, replacement in _SPELLINGS:
        if piece in text:
            text = re.sub(pattern, replacement, text)
    return text
