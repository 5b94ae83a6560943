"""The symbols of the formulas. None equals a user's symbol, even one of the same name."""

import sympy as sp
from sympy.printing.latex import LatexPrinter


class Variable(sp.Symbol):
    """A symbol of symred's own."""

    def _latex(self, printer: LatexPrinter) -> str:
        if self.name.startswith("mu") and self.name[2:].isdigit():
            return rf"\tilde q_{{{self.name[2:]}}}^2"
        if self.name.startswith("Ginv"):
            return f"G^{{-1}}_{{{self.name[4:]}}}"
        return r"\varepsilon" if self.name == "eps" else str(printer._print(sp.Symbol(self.name)))


EPS = Variable("eps")
MU, NU, LAMBDA = Variable("mu"), Variable("nu"), Variable("lambda")


def denominator(position: int) -> Variable:
    return Variable(f"D{position}")


def inverse_gram(i: int, j: int) -> Variable:
    return Variable(f"Ginv{min(i, j) + 1}{max(i, j) + 1}")


def evanescent_squares(loops: int) -> list[Variable]:
    """q̃₁² and, at two loops, q̃₂² and q̃₃² = (q̃₁ + q̃₂)²."""
    return [Variable(f"mu{k + 1}") for k in range(2 * loops - 1)]


class _Indexed(sp.Function):
    is_number = False  # sympy would take v(1, 0) for a constant


class component(_Indexed):
    """The contravariant component of a vector: component(p1, mu)."""

    def _latex(self, printer: LatexPrinter, exp: str | None = None) -> str:
        vector, index = map(printer._print, self.args)
        return _raised(f"{vector}^{{{index}}}", exp)


class v(_Indexed):
    """v(i, mu), the dual of the i-th external momentum: v_i·p_j = δ_ij."""

    def _latex(self, printer: LatexPrinter, exp: str | None = None) -> str:
        number, index = map(printer._print, self.args)
        return _raised(f"v_{{{number}}}^{{{index}}}", exp)


class _Symmetric(_Indexed):
    @classmethod
    def eval(cls, first: sp.Expr, second: sp.Expr) -> sp.Expr | None:
        return cls(second, first) if str(second) < str(first) else None

    def _latex(self, printer: LatexPrinter, exp: str | None = None) -> str:
        indices = " ".join(map(printer._print, self.args))
        return _raised(f"{type(self).__name__}^{{{indices}}}", exp)


class T(_Symmetric):
    """T(mu, nu), the projector on the directions transverse to the external momenta."""


class g(_Symmetric):
    """g(mu, nu), the four-dimensional metric."""

    @classmethod
    def eval(cls, first: sp.Expr, second: sp.Expr) -> sp.Expr | None:
        if first.is_Integer and second.is_Integer and first != second:
            return sp.S.Zero
        return super().eval(first, second)


def _raised(text: str, exponent: str | None) -> str:
    return text if exponent is None else rf"\left({text}\right)^{{{exponent}}}"
