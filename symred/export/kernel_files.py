"""Write a kernel's source files."""

from pathlib import Path

from symred.base.errors import building
from symred.base.files import write_text
from symred.derivation.formulas import formulas_of
from symred.export.files import write_library
from symred.export.kernel_source import Extension, kernel_library
from symred.export.library import Library
from symred.plan.amplitude import plan_amplitude
from symred.plan.spec import Spec
from symred.reduction.python_source import kernel_module


def write_kernel(
    spec: Spec,
    folder: Path,
    language: str,
    name: str | None,
    extension: Extension | None = None,
    series: Library | None = None,
) -> list[Path]:
    """In one of the `LANGUAGES`, under a name from `checked_name` or else the default one."""
    with building():
        plan = plan_amplitude(formulas_of(spec.topology), spec)
    name = name or spec.stem
    if language == "python":
        return [write_text(folder / f"{name}.py", kernel_module(spec, plan))]
    library = kernel_library(spec, plan, extension)
    library = library.joined(series) if series else library
    return write_library(library, folder, name, language == "fortran")
