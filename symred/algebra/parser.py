"""The one expression grammar: numbers, names, + - * / ^, the scalar product `.`, and brackets.

Nothing is executed: the parser hands each operation to an algebra. It does not recurse, so depth
costs nothing.
"""

import re
from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import cache, lru_cache, partial, reduce
from typing import Generic, NamedTuple, Protocol, TypeVar

from symred.base.errors import InputError, LimitError
from symred.base.numbers import NUMBER, parse_number

Value = TypeVar("Value")

NAME = r"[^\W\d]\w*"
# Long text may also have Mathematica's names with a $, and FORM's in brackets, such as [a+b].
FOREIGN_NAME = r"(?:(?:[^\W\d]|\$)[\w$]*|\[[^\[\]\n;]{1,80}\])"
_TOKENS = [
    re.compile(rf"\s*+(?:({NUMBER})|({name})([(\[]?)|(\*\*|\]\s*\[|[-+*/^.()\],])|(\S))")
    for name in (NAME, FOREIGN_NAME)
]
_SYMBOLS = str.maketrans("−–‐‑·⋅∙×", "----...*")
_SUPERSCRIPTS = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁻", "0123456789-")
_BINDING = {"(": 0, "[": 0, "+": 1, "-": 1, "*": 2, "/": 2, "neg": 3, "^": 4, ".": 5}
_MOST_FACTORS = 200_000  # that are remembered
_CLOSING = {"(": ")", "[": "]"}
_MATHEMATICAS_CALL = re.compile(r"\b[A-Z]\w*\[")

# A long trace repeats a few hundred factors, so a term that is a plain product is taken whole.
_ARGUMENTS = reduce(
    lambda inner, _: rf"[(\[](?:[^()\[\]]{{1,80}}+|{inner}){{0,24}}+[)\]]", range(5), "(?!)"
)
_FACTOR = rf"(?>(?:{NUMBER}|{FOREIGN_NAME}(?:\.{NAME}|(?:{_ARGUMENTS})*))(?:\^-?[0-9]+)?)"
_DIVISOR = rf"/\s*+(?:{_FACTOR}|(?=\(){_ARGUMENTS}(?:\^-?[0-9]+)?)"
_PRODUCT = re.compile(
    rf"\s*+({_FACTOR}(?:\s*+(?:\*\s*+{_FACTOR}|{_DIVISOR}))*+)(?=\s*+(?:[-+)\],]|\Z))"
)
_FACTORS = re.compile(f"{_FACTOR}|{_DIVISOR}")
_END_OF_A_BRACKET = re.compile(r"\s*+[)\],]")


class Algebra(Protocol[Value]):
    def number(self, value: Fraction) -> Value: ...
    def name(self, name: str) -> Value: ...
    def apply(self, operator: str, left: Value, right: Value) -> Value: ...


class AlgebraWithCalls(Algebra[Value], Protocol):
    def call(self, name: str, groups: Sequence[Sequence[Value]]) -> Value:
        """f(a, b) and f[a, b] have one group of arguments, and f[a][b] has two."""

    def product(self, factors: Sequence[Value]) -> Value:
        """A new value. The factors are used again."""


def parse(text: str, algebra: Algebra[Value]) -> Value:
    """The value of `text` in the algebra. A space between factors multiplies them."""
    return _Parser(_in_ascii(text), algebra, None).value()


def parse_with_calls(text: str, algebra: AlgebraWithCalls[Value], line: int = 1) -> Value:
    """`parse`, for long text with functions. An error names its line; the first is `line`."""

    @cache
    def is_mathematica() -> bool:
        return bool(_MATHEMATICAS_CALL.search(text))

    @lru_cache(maxsize=_MOST_FACTORS)
    def factor(part: str) -> Value:
        whole = f"1{part}" if part[0] == "/" else part
        return _Parser(whole, algebra, algebra, is_mathematica).value()

    def factors(term: str) -> list[Value]:
        term = " ".join(term.split()) if "\n" in term else term
        return list(map(factor, _FACTORS.findall(term)))

    parser = _Parser(text := _in_ascii(text), algebra, algebra, is_mathematica)
    try:
        return parser.value(factors)
    except (InputError, LimitError) as error:
        raise type(error)(f"line {line - 1 + line_at(text, parser.position)}: {error}") from None


def line_at(text: str, position: int) -> int:
    return text.count("\n", 0, position) + 1


def _in_ascii(text: str) -> str:
    if text.isascii():
        return text
    text = re.sub("[⁰¹²³⁴⁵⁶⁷⁸⁹⁻]+", lambda m: f"^({m[0].translate(_SUPERSCRIPTS)})", text)
    return text.translate(_SYMBOLS)


class _Bracket(NamedTuple):
    """An open one: its function, if any, and where each group of its arguments starts."""

    function: str
    starts: list[int]
    position: int


class _Parser(Generic[Value]):
    """Operators wait on a stack until one that binds less tightly comes.

    is_mathematica: whether the text is known to follow the rule that a/b c is (a/b) c. On paper it
        is often a/(b c), so other text must not have it.
    """

    def __init__(
        self,
        text: str,
        algebra: Algebra[Value],
        calls: AlgebraWithCalls[Value] | None,
        is_mathematica: Callable[[], bool] = lambda: False,
    ) -> None:
        self._is_mathematica = is_mathematica
        self._text, self._algebra, self._calls = text.rstrip(), algebra, calls
        self._values: list[Value] = []
        self._waiting: list[str] = []
        self._brackets: list[_Bracket] = []
        self._after_value, self._starts_term, self.position = False, True, 0

    def value(self, factors: Callable[[str], list[Value]] | None = None) -> Value:
        """factors: gives those of a plain product, if such terms are to be taken whole."""
        while self.position < len(self._text):
            if not (factors and self._starts_term and self._take_product(factors)):
                self._take_token()
        if not self._after_value:
            raise InputError("the expression is empty or ends too early")
        self._finish(1)
        if self._waiting:
            self.position = self._brackets[-1].position
            raise InputError(f"a '{self._waiting[-1]}' is not closed")
        return self._values[0]

    def _take_product(self, factors: Callable[[str], list[Value]]) -> bool:
        assert self._calls
        if not (match := _PRODUCT.match(self._text, self.position)):
            return False
        try:
            if self._waiting[-1:] in (["+"], ["-"]) or not _END_OF_A_BRACKET.match(
                self._text, match.end()
            ):
                self._push(self._calls.product(factors(match[1])))
            else:
                self._push_factor_by_factor(factors(match[1]))
        except InputError:  # token by token, the error gets its place
            self._starts_term = False
            return False
        self.position = match.end()
        return True

    def _push_factor_by_factor(self, factors: list[Value]) -> None:
        """A product that fills its bracket may be a divisor, whose factors and signs an algebra
        must see as they are written: -a*b is (-a)*b, and not -(a*b)."""
        is_negated = self._waiting[-1:] == ["neg"]
        sign = self._algebra.number(Fraction(-1 if is_negated else 1))
        self._push(reduce(partial(self._algebra.apply, "*"), factors, sign))
        if is_negated:
            self._waiting.pop()

    def _take_token(self) -> None:
        match = _TOKENS[bool(self._calls)].match(self._text, self.position)
        assert match
        number, name, bracket, operator, stray = match.groups("")
        operator = "^" if operator == "**" else operator
        if self._after_value and operator not in ("", "("):
            self._after(operator)  # an error here belongs to the line of its operands
            self.position = match.end()
            return
        self.position = match.end()
        if stray or (not self._calls and bracket == "["):
            raise InputError(f"unexpected character {stray or bracket!r}")
        if bracket and not self._calls:
            raise InputError(f"there are no functions; for a product write {name}*(…)")
        if self._after_value:
            self._multiply_implicitly(number)
        if bracket or operator == "(":
            self._waiting.append(bracket or "(")
            self._brackets.append(_Bracket(name, [len(self._values)], self.position))
            self._starts_term = True
        elif number or name:
            algebra = self._algebra
            self._push(algebra.name(name) if name else algebra.number(parse_number(number)))
        elif operator == "-":
            self._waiting.append("neg")
        elif operator[0] == "]" and self._has_no_arguments():
            self._after(operator)
        elif operator != "+":
            raise InputError(f"a value is missing before '{operator[0]}'")

    def _multiply_implicitly(self, number: str) -> None:
        if number:
            raise InputError(f"an operator is missing before {number[:40]}")
        self._finish(_BINDING["neg"])
        if self._waiting[-1:] == ["/"] and not self._is_mathematica():
            raise InputError("a product after '/' is ambiguous; write '*' or brackets")
        self._after("*")

    def _after(self, operator: str) -> None:
        """An operator, a comma or a closing bracket, after a value."""
        self._after_value, self._starts_term = False, operator not in ("*", "/", "^", ".")
        if operator in _BINDING:
            self._finish(_BINDING[operator] + (operator == "^"))  # powers group to the right
            self._waiting.append(operator)
            return
        self._finish(1)
        if operator == ",":
            if not (self._brackets and self._brackets[-1].function):
                raise InputError("unexpected character ','")
        elif not self._waiting or _CLOSING[self._waiting[-1]] != operator[0]:
            raise InputError(f"a '{operator[0]}' has no '{'(' if operator == ')' else '['}'")
        elif operator[-1] == "[":
            self._brackets[-1].starts.append(len(self._values))
        else:
            self._close()

    def _close(self) -> None:
        self._waiting.pop()
        function, starts, position = self._brackets.pop()
        if not (function and self._calls):
            self._push(self._values.pop())
            return
        groups = [self._values[a:b] for a, b in zip(starts, [*starts[1:], None], strict=True)]
        del self._values[starts[0] :]
        self.position, end = position, self.position  # an error belongs to the function's name
        self._push(self._calls.call(function, groups))
        self.position = end

    def _has_no_arguments(self) -> bool:
        return self._waiting[-1:] == ["["] and self._brackets[-1].starts[-1] == len(self._values)

    def _push(self, value: Value) -> None:
        self._values.append(value)
        self._after_value, self._starts_term = True, False

    def _finish(self, binding: int) -> None:
        values, waiting, algebra = self._values, self._waiting, self._algebra
        while waiting and _BINDING[waiting[-1]] >= binding:
            operator, right = waiting.pop(), values.pop()
            if operator == "neg":
                values.append(algebra.apply("*", algebra.number(Fraction(-1)), right))
            else:
                values.append(algebra.apply(operator, values.pop(), right))
