"""The expression in what FORM printed: one statement `F = …;`, alone or in the log of a run.

In a log, FORM indents the echo of its input by four spaces, and a printed expression's name by
three. What `#write` puts out is not indented. Lines keep their numbers throughout.
"""

import re

from symred.algebra.parser import NAME, line_at
from symred.base.errors import InputError

_BANNER = re.compile(r"\s*(?:T|Par)?FORM [0-9v].*")
_TERMINATED = re.compile(r"(?m)^(?:Program terminating|Terminate called)\b")
_TOTAL_TIME = r"(?:[0-9.]+ sec \+ [0-9.]+ sec: )?[0-9.]+ sec out of [0-9.\n]+ sec"
_STATISTICS = re.compile(  # a narrow format breaks these lines too
    rf"(?m)^W?Time = +[0-9.]+ sec[^;]{{0,400}}?Bytes used\s*=\s*[0-9]+(?:\n[0-9]+$)?"
    rf"|^[ \t]*+(?:{_TOTAL_TIME}|(?:Thread|Process) +[0-9]+ reporting)[ \t]*$"
)
_LABEL = rf"({NAME}|\[[^\]\n]*\])"
_HEAD = re.compile(rf"(?m)^[ \t]*+{_LABEL}[ \t]*=")
_HEAD_IN_LOG = re.compile(rf"(?m)^ {{0,3}}{_LABEL}[ \t]*=")
_ECHO = re.compile(r"(?m)^(?:    |~~~).*")  # and the lines of #message
_ARITHMETIC = re.compile(r"[\w)][*^][\w(]")
_NARROWEST = 38  # columns; FORM breaks no shorter line


def statement(text: str) -> str:
    """The right side of the one assignment in the text, or the text if it has none."""
    if terminated := _TERMINATED.search(text):
        raise _error(text, terminated.start(), "FORM stopped with an error, so it has no result")
    if banner := _BANNER.match(text):
        _check_finished(text)
        text = newlines(banner[0]) + text[banner.end() :]
    text = _STATISTICS.sub(lambda m: newlines(m[0]), text) if " sec " in text else text
    heads = list((_HEAD_IN_LOG if banner else _HEAD).finditer(text))
    if banner and not heads:
        raise InputError('the log prints no expression; use Print, or #write "F = %E;", F')
    if not heads:
        return text.rstrip().removesuffix(";")
    name = heads[0][1]
    if len(heads) > 1:
        second = f"after {name[:40]} comes a second expression, {heads[1][1][:40]}; give one"
        raise _error(text, heads[1].start(), second)
    body, end = _body(text, heads[0], bool(banner))
    for start, stop in ((0, heads[0].start()), (end, len(text))):
        outside = (
            _ECHO.sub(lambda m: " " * len(m[0]), text[start:stop]) if banner else text[start:stop]
        )
        if stray := (_ARITHMETIC if banner else re.compile(r"\S")).search(outside):
            raise _error(text, start + stray.start(), f"text outside '{name} = …;'")
    return newlines(text[: heads[0].end()]) + body


def _body(text: str, head: re.Match[str], is_log: bool) -> tuple[str, int]:
    """The sum of `F = …;` and of any `F += …;`, as `Format C` splits one; and where they end."""
    addition, parts, start = re.compile(rf"\s*{re.escape(head[1])}\s*\+="), [], head.end()
    while (end := text.find(";", start)) >= 0:
        parts.append(text[start:end])
        if not (more := addition.match(text, end + 1)):
            return "".join(parts), end + 1
        parts.append(f"{newlines(more[0])} + ")
        start = more.end()
    if parts or is_log or re.match(r"[ \t]*\n", text[start:]):
        raise _error(text, len(text.rstrip()), "the closing ';' is missing")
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


def check_line_ends(text: str) -> None:
    """Refuse a line end that only an unwritten product could explain."""
    if cut := re.search(r"[\w)\]]\n[\w(]", text):
        message = "a line ends inside a name, or between factors; join the lines, or write '*'"
        raise _error(text, cut.start(), message)


def newlines(text: str) -> str:
    return "\n" * text.count("\n")


def _error(text: str, position: int, message: str) -> InputError:
    return InputError(f"line {line_at(text, position)}: {message}")
