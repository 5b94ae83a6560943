"""What FORM and Mathematica print around and inside an expression. Lines keep their numbers."""

import fnmatch
import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from symred.algebra.form_log import (
    Statement,
    check_line_ends,
    newlines,
    ratio_functions,
    statements,
    with_breaks_marked,
)
from symred.algebra.spellings import respelt
from symred.base.errors import InputError, unknown

# A line that goes on after a backslash, up to where a line end can do no harm.
_BROKEN = re.compile(r"(?:\\\n[ \t]*+[^\s\\,)]*+)+")
_CUT_NAME = re.compile(r"(?<=[-+*/^ (])\[[^\[\]\n]*\n[^\[\]\n]*\]")  # as [a+b], across a line's end


class Source(NamedTuple):
    """A text as the parser takes it: with no comments, no log, and no name cut in two.

    statements: the chosen expressions, each after the temporaries that it needs.
    ratios: the names of functions f(a, b) that mean a/b.
    """

    statements: tuple[Statement, ...]
    ratios: frozenset[str] = frozenset()

    @property
    def text(self) -> str:
        """The statements' bodies, each in its own lines."""
        parts, line = [], 1
        for statement in self.statements:
            parts += ["\n" * (statement.line - line), statement.body]
            line = statement.line + statement.body.count("\n")
        return "".join(parts)


def source_of(text: str, patterns: Sequence[str] | None = None) -> Source:
    """The expressions in a text, which may be FORM's log, its output, or Mathematica's.

    patterns: the names of the expressions to take, with * and ? as in a shell. Without them the
        text must have just one.
    """
    text = text.removeprefix("\ufeff").replace("\r\n", "\n").replace("\r", "\n")
    if "(*" in text:
        text = _without_comments(text)
    found = statements(text := with_breaks_marked(text))
    arrays = {re.split(r"[(\[]", s.name)[0] for s in found if s.is_temporary and s.name[-1] != "_"}
    element = re.compile(rf"\b({'|'.join(arrays)})(?:\(\s*([0-9]+)\s*\)|\[([0-9]+)\])")

    def spelt(part: str) -> str:
        """With cut names joined, and a temporary w(1) or w[1] named w1_, like FORM's Z1_."""
        part = _BROKEN.sub(lambda m: re.sub(r"[\\\s]", "", m[0]) + " " + newlines(m[0]), part)
        part = respelt(part)
        if "[" in part and found[0].name:
            part = _CUT_NAME.sub(lambda m: re.sub(r"\s", "", m[0]) + newlines(m[0]), part)
        if arrays:
            part = element.sub(lambda m: f"{m[1]}{m[2] or m[3]}_{newlines(m[0])}", part)
        return part

    # Backwards, so that a temporary is kept only if a later statement that is kept uses it.
    chosen, needed, kept = _chosen(found, patterns), set[str](), []
    for statement in reversed(found):
        name = spelt(statement.name) if statement.is_temporary else statement.name
        if name in (needed if statement.is_temporary else chosen):
            needed.discard(name)
            check_line_ends(body := spelt(statement.body), statement.line)
            needed.update(re.findall(r"\w+[0-9]_\b", body) if len(found) > 1 else ())
            kept.append(statement._replace(name=name, body=body))
    source = Source(tuple(reversed(kept)))
    return source._replace(
        ratios=frozenset(ratio_functions(text, source.text) if found[0].name else ())
    )


def _chosen(found: Sequence[Statement], patterns: Sequence[str] | None) -> set[str]:
    """The names of the expressions that fit the patterns."""
    expressions = [statement for statement in found if not statement.is_temporary]
    names, chosen = Counter(statement.name for statement in expressions), set[str]()
    if patterns is None and len(expressions) > 1:
        first, second = expressions[:2]
        raise InputError(
            f"line {second.line}: after {first.name[:40]} comes a second expression, "
            f"{second.name[:40]}; give one, or pick some with read_amplitude's expressions="
        )
    for pattern in patterns or ():
        # The brackets of name[1,*] are part of the name. Only if none fits are they the shell's.
        literal = "".join(pattern.split()).replace("[", "[[]")
        fitting = [pattern] if pattern in names else fnmatch.filter(names, literal)
        if not (fitting := fitting or fnmatch.filter(names, pattern)):
            raise unknown("expression", pattern, names)
        chosen.update(fitting)
    if twice := sorted(name for name in chosen if names[name] > 1):
        raise InputError(f"the expression {twice[0][:40]} is printed more than once")
    return set(names) if patterns is None else chosen


def _without_comments(text: str) -> str:
    first, *others = text.split("(*")
    parts = (part.partition("*)") for part in others)
    return first + "".join(f" {newlines(a)}{b}" if end else f"(*{a}" for a, end, b in parts)
