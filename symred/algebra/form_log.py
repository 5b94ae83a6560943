"""The statements `F = …;` that FORM printed, alone or in the log of a run.

In a log, FORM indents the echo of its input by four spaces, and a printed expression's name by
three. Only the steps of an optimised expression, such as `Z1_=…;`, may be indented like the echo.
What `#write` puts out is not indented. Lines keep their numbers throughout.
"""

import re
from typing import NamedTuple

from symred.algebra.parser import NAME, line_at
from symred.base.errors import InputError

_BANNER = re.compile(r"\s*(?:T|Par)?FORM [0-9v].*")
_TERMINATED = re.compile(r"(?m)^(?:Program terminating|Terminate called)\b")
_TOTAL_TIME = r"(?:[0-9.]+ sec \+ [0-9.]+ sec: )?[0-9.]+ sec out of [0-9.\n]+ sec"
_STATISTICS = re.compile(  # a narrow format breaks these lines too
    rf"(?m)^W?Time = +[0-9.]+ sec[^;]{{0,400}}?Bytes used\s*=\s*[0-9]+(?:\n[0-9]+$)?"
    rf"|^[ \t]*+(?:{_TOTAL_TIME}|(?:Thread|Process) +[0-9]+ reporting)[ \t]*$"
)
_TEMPORARY = rf"(?:{NAME}[0-9]_|{NAME}[(\[][0-9]+[)\]])"
_INDICES = r"(?:\([\w ,+-]*+\)|(?:\[[\w ,+-]*+\])++)"  # as in name(1,2), name[1,2] and name[1][2]
_LABEL = rf"({NAME}{_INDICES}?|\[[^\]\n]*\])"
_DEFINITION = rf"(?:(?i:l|loc|local|g|global)[ \t]++)?{_LABEL}[ \t]*="  # for FORM to read back
_ADDITION = re.compile(rf"\s*{_LABEL}\s*\+=")
_HEAD = re.compile(rf"(?m)^[ \t]*+{_DEFINITION}")
_HEAD_IN_LOG = re.compile(rf"(?m)^(?: {{0,3}}| +(?={_TEMPORARY}=)| {{6}}(?=\S+=0;)){_DEFINITION}")
_ECHO = re.compile(r"(?m)^(?:    |~~~).*")  # and the lines of #message
_IN_FORTRAN = re.compile(rf"(?m)^ {{6}}{_LABEL} =.*\n {{5}}&")
_ARITHMETIC = re.compile(r"[\w)][*^][\w(]")
_LONGEST_ECHO = 10_000_000  # characters, in which a declaration is looked for
_NARROWEST = 38  # columns; FORM breaks no shorter line


class Statement(NamedTuple):
    """`name = body;`, where the body starts in this `line`. A bare expression has no name.

    is_temporary: whether it is a step of an optimised expression, or defines an extra symbol.
    """

    name: str
    body: str
    line: int
    is_temporary: bool = False


def statements(text: str) -> list[Statement]:
    """The assignments in the text, or the text if it has none."""
    if terminated := _TERMINATED.search(text):
        raise _error(text, terminated.start(), "FORM stopped with an error, so it has no result")
    if banner := _BANNER.match(text):
        _check_finished(text)
        text = newlines(banner[0]) + text[banner.end() :]
    text = _STATISTICS.sub(lambda m: newlines(m[0]), text) if " sec " in text else text
    heads, found, end, line = _HEAD_IN_LOG if banner else _HEAD, list[Statement](), 0, 1
    while head := heads.search(text, end):
        _check_outside(text, end, head.start(), bool(banner), head[1])
        line += text.count("\n", end, head.end())
        body, end = _body(text, head, bool(banner))
        name = head[1] if head[1][0] == "[" else head[1].replace(" ", "")
        found.append(Statement(name, body, line))
        line += text.count("\n", head.end(), end)
    if found:
        _check_outside(text, end, len(text), bool(banner), found[-1].name)
        return _with_temporaries(found)
    if banner:
        if fortran := _IN_FORTRAN.search(text):
            raise _error(text, fortran.start(), "Fortran's format is not read; use another")
        raise InputError('the log prints no expression; use Print, or #write "F = %E;", F')
    return [Statement("", text.rstrip().removesuffix(";"), 1)]


def _with_temporaries(found: list[Statement]) -> list[Statement]:
    """An array's element, such as w(1), is a temporary only if something uses it."""
    if not any(re.fullmatch(_TEMPORARY, statement.name) for statement in found[:-1]):
        return found
    used = {x for s in found for x in re.findall(_TEMPORARY, re.sub(r"\s", "", s.body))}
    is_extra = re.compile(rf"{NAME}[0-9]_").fullmatch
    marked = (s._replace(is_temporary=s.name in used or bool(is_extra(s.name))) for s in found[:-1])
    return [*marked, found[-1]]


def ratio_functions(text: str, printed: str) -> set[str]:
    """The names of any PolyRatFun in the expressions that FORM `printed` in the text.

    The echo may declare it. If not, its place shows it: FORM prints every other function before a
    term's scalar products and symbols.
    """
    declaration = rf"(?mi)^    (?!\*)(?:.*;)?\s*PolyRatFun[ ,]+({NAME})[ ,;(]"
    names = set(re.findall(declaration, text[:_LONGEST_ECHO]))
    if re.search(rf"(?m)^   {_LABEL} =\n", text):
        symbol = rf"(?:(?<![\w.]){NAME}(?:\.{NAME})?|\])(?:\^-?[0-9]+)?"
        for name in set(re.findall(rf"{symbol}\*\s*({NAME})\(", printed)):
            if not re.search(rf"[\s*]{name}\((?:[^()]|\([^()]*\))*+\)\s*[*^]", printed):
                names.add(name)
    return names


def _check_outside(text: str, start: int, stop: int, is_log: bool, name: str) -> None:
    """Refuse what lies between two statements, which could be a lost part of the one with this
    name. A log may have anything there but arithmetic outside the echo."""
    outside = _ECHO.sub(lambda m: " " * len(m[0]), text[start:stop]) if is_log else text[start:stop]
    if stray := (_ARITHMETIC if is_log else re.compile(r"\S")).search(outside):
        raise _error(text, start + stray.start(), f"text outside '{name} = …;'")


def _body(text: str, head: re.Match[str], is_log: bool) -> tuple[str, int]:
    """The sum of `F = …;` and of any `F += …;`, as `Format C` splits one; and where they end."""
    parts, start = [], head.end()
    while (end := text.find(";", start)) >= 0:
        parts.append(text[start:end])
        if not (more := _ADDITION.match(text, end + 1)) or more[1] != head[1]:
            return "".join(parts), end + 1
        parts.append(f"{newlines(more[0])} + ")
        start = more.end()
    if parts or is_log or re.match(r"[ \t]*\n", text[start:]):
        raise _error(text, len(text.rstrip()), "the closing ';' is missing")
    if _HEAD.search(text, start):
        raise _error(text, start, "the ';' is missing, as in Fortran's format; use another")
    return text[start:], len(text)


def _check_finished(log: str) -> None:
    """A run that was killed may have printed an earlier form of the expression."""
    is_echoed = re.search(r"(?mi)^    \s*\.sort", log) and not re.search(r"(?m)^    \s*#-", log)
    if is_echoed and not re.search(rf"(?mi)^    \s*\.end|{_TOTAL_TIME}", log):
        raise _error(log, len(log.rstrip()), "the log ends before FORM's run does")


def with_breaks_marked(text: str) -> str:
    """With a backslash wherever `#write` has cut a line at the margin, even inside a name.

    Such a line is the longest, and has no space. Any other line end between two letters or digits
    could be a cut, a product or a second expression, and is refused.
    """
    cuts = re.compile(r"(?<=[^\s\\])\n(?=\S)")
    if not cuts.search(text):
        return text
    margin = max(_NARROWEST, *(len(line) for line in _ECHO.sub("", text).split("\n")))

    def marked(cut: re.Match[str]) -> str:
        line = text[text.rfind("\n", 0, cut.start()) + 1 : cut.start()]
        return (
            "\\\n" if len(line) == margin and " " not in line.rpartition("=")[2].lstrip() else "\n"
        )

    return cuts.sub(marked, text)


def check_line_ends(text: str, line: int) -> None:
    """Refuse a line end that only an unwritten product could explain. The text starts in `line`."""
    if cut := re.search(r"[\w)\]]\n[\w(]", text):
        message = "a line ends inside a name, or between factors; join the lines, or write '*'"
        raise InputError(f"line {line - 1 + line_at(text, cut.start())}: {message}")


def newlines(text: str) -> str:
    """Just the text's line ends: what takes its place, so that later lines keep their numbers."""
    return "\n" * text.count("\n")


def _error(text: str, position: int, message: str) -> InputError:
    return InputError(f"line {line_at(text, position)}: {message}")
