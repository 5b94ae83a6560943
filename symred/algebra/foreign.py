"""What FORM and Mathematica print around and inside an expression. Lines keep their numbers."""

import re

from symred.algebra.form_log import check_line_ends, newlines, statement, with_breaks_marked

# A line that goes on after a backslash, up to where a line end can do no harm.
_BROKEN = re.compile(r"(?:\\\n[ \t]*+[^\s\\,)]*+)+")
_POLARIZATION, _OPTIONS = r"\bPolarization\[ *(\w+) *, *", r"(?: *, *Transversality *-> *\w+)? *\]"
_SPELLINGS = [
    (r"\\\[(\w+)\]", r"\1"),  # \[Mu]
    (r"\b(?:FeynCalc|Global)`", ""),
    (r'\bSMP\[\s*"(\w+)"\s*\]', r"\1"),
    (r"\bSubscript\[\s*([^\W\d]\w*)\s*,\s*(\w+)\s*\]", r"\1_\2"),
    (rf"{_POLARIZATION}I{_OPTIONS}", r"Polarization_\1"),
    (rf"{_POLARIZATION}-I{_OPTIONS}", r"Polarization_\1_conjugate"),
    (r"(?<=[0-9.])``?[0-9.]*", ""),  # a number's precision
    (r"(?<=[0-9.])\*\^", "e"),
    (r"(?<=[0-9]_)\?", ""),  # FORM's summed indices, as in N1_?
    (r"\b(d_|e_|rat|pow)(\s+)\(", r"\1(\2"),
]


def bare_expression(text: str) -> str:
    """The text as the parser takes it: with no comments, no log, and no name cut in two."""
    text = text.removeprefix("\ufeff").replace("\r\n", "\n").replace("\r", "\n")
    if "(*" in text:
        text = _without_comments(text)
    text = statement(with_breaks_marked(text))
    text = _BROKEN.sub(lambda m: re.sub(r"[\\\s]", "", m[0]) + " " + newlines(m[0]), text)
    for pattern, replacement in _SPELLINGS:
        text = re.sub(pattern, replacement, text)
    check_line_ends(text)
    return text


def _without_comments(text: str) -> str:
    first, *others = text.split("(*")
    parts = (part.partition("*)") for part in others)
    return first + "".join(f" {newlines(a)}{b}" if end else f"(*{a}" for a, end, b in parts)
