"""A kernel's scalar integrals, for other programs."""

import os
from pathlib import Path

from symred.export.integrals import write_integrals
from symred.face.kernel import Kernel


def export_integrals(kernel: Kernel, program: str, folder: str | os.PathLike[str]) -> list[Path]:
    """Write a kernel's scalar integrals for another program, and return the files.

    kernel: one from `build_kernel`; for Kira, with "eliminate".
    program: "kira" for a whole job, or "mathematica" or "form" for a list.
    folder: where the files go; it is made if need be.
    """
    return write_integrals(kernel.topology, kernel.integrals, program, Path(folder))
