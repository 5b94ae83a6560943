"""The average of a product of q·e⊥ over the directions that the external momenta leave."""

from collections import Counter, defaultdict
from functools import lru_cache

import sympy as sp

from symred.algebra.symbols import EPS
from symred.derivation.averages import PAIRS, Triple, from_correlations

Slots = tuple[tuple[int, str], ...]
"""A product of some q·e, each as the place of its loop momentum and the name of its vector."""
Pairs = tuple[tuple[str, str], ...]
"""A product of some e⊥·e′⊥, each as the names of its vectors."""


@lru_cache(maxsize=4096)
def average(slots: Slots, directions: int) -> dict[tuple[Pairs, Triple], sp.Expr]:
    """That of a product of q·e⊥, over the directions − 2ε that the momenta leave: the weight of
    each product of e⊥·e′⊥ times powers of the q⊥·q′⊥.

    With one direction, all ways to pair the vectors are equal. They are added up here, since only
    their sum has no pole in ε.
    """
    sums = defaultdict[tuple[Pairs, Triple], sp.Expr](lambda: sp.S.Zero)
    for (pairs, tau), count in _pairings(slots).items():
        if directions == 1:
            names = sorted(name for _, name in slots)
            pairs = tuple(zip(names[::2], names[1::2], strict=True))
        for weight, powers in from_correlations(tau, directions - 2 * EPS):
            sums[pairs, powers] += weight * count
    return {key: weight for key, total in sums.items() if (weight := _factored(total)) != 0}


_factored = lru_cache(maxsize=1024)(sp.factor)


def _pairings(slots: Slots) -> Counter[tuple[Pairs, Triple]]:
    """The ways to pair the factors, by the pairs of vectors and by how many are of each of
    `PAIRS`."""
    found = Counter[tuple[Pairs, Triple]]({} if slots else {((), (0, 0, 0)): 1})
    for k in range(1, len(slots)):
        (q, e), (other, w) = slots[0], slots[k]
        loops, names = (min(q, other), max(q, other)), (min(e, w), max(e, w))
        for (pairs, tau), count in _pairings(slots[1:k] + slots[k + 1 :]).items():
            first, second, mixed = (n + (pair == loops) for n, pair in zip(tau, PAIRS, strict=True))
            found[tuple(sorted([*pairs, names])), (first, second, mixed)] += count
    return found
