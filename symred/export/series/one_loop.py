"""A one-loop kernel's series as C, for its source files."""

import itertools
from collections.abc import Sequence

from codegen.compiler import template
from codegen.tapes.c_printer import print_code, print_table
from symred.base.errors import InputError
from symred.export.series.core import Core
from symred.kinematics.batch import Batch
from symred.kinematics.locus import Locus
from symred.kinematics.sorting import sorter_of
from symred.kinematics.variables import kinematics_of
from symred.plan.spec import Spec
from symred.values.one_loop.compiled import WORDS, source_in, tables_of
from symred.values.one_loop.stages import stages_of
from symred.values.one_loop.tensors import Tensors, check_size

MAX_LOCI = 16


def one_loop_core(spec: Spec, order: int, sample: Batch | None) -> Core:
    """Through ε^order, for generic points, for masses that are zero, and for the sample's
    patterns."""
    check_size(spec)
    loci, printed, work = _loci(spec, sample), dict[bytes, str](), 0
    parts = list(map(template, ("common.h", "code.h", "one_loop.h", "statuses.h")))
    for label, is_summed in (("sums", True), ("components", False)):
        entries = []
        for locus in loci:
            tables = tables_of(stages_of(Tensors(spec, is_summed), locus, order))
            codes = [f"&{print_code(r, WORDS[-1], printed, parts)}" for r in tables.tapes]
            arrays = [print_table(array, printed, parts) for array in tables.arrays]
            members = [*map(str, tables.counts), *codes, *arrays]
            entries.append(f"  {{{', '.join(members)}}},\n")
            work = max(work, tables.work)
        parts.append(f"static const stages_t {label}[] = {{\n{''.join(entries)}}};\n")
    return Core(parts, loci, {words: source_in(words, "attempt") for words in WORDS}, work)


def _loci(spec: Spec, sample: Batch | None) -> Sequence[Locus]:
    """The narrowest first, since a point takes the first that it lies on."""
    sorter, symbols = sorter_of(kinematics_of(spec.topology)), spec.topology.mass_symbols
    sizes = range(len(symbols) + 1) if len(symbols) <= 2 else (0, len(symbols))
    loci = [
        sorter.with_zero(zero) for size in sizes for zero in itertools.combinations(symbols, size)
    ]
    loci += [group.locus for group in sorter.sort(sample, False)] if sample else []
    loci = list(dict.fromkeys(Locus(locus.linear) for locus in loci))
    if len(loci) > MAX_LOCI:
        raise InputError(
            f"the points have {len(loci)} patterns of masses and legs; the limit is {MAX_LOCI}"
        )
    return sorted(loci, key=lambda locus: -len(locus.linear))
