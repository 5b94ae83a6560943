"""Write a kernel's source files."""

from pathlib import Path

from symred.base.errors import building, unknown
from symred.base.files import write_text
from symred.derivation.formulas import formulas_of
from symred.export.kernel_source import Extension, Library, c_files, fortran_module
from symred.plan.amplitude import plan_amplitude
from symred.plan.spec import Spec
from symred.reduction.python_source import kernel_module

LANGUAGES = ("python", "c", "fortran")


def write_kernel(
    spec: Spec,
    folder: Path,
    language: str,
    extension: Extension | None = None,
    library: Library | None = None,
) -> list[Path]:
    if language not in LANGUAGES:
        raise unknown("language", language, LANGUAGES)
    with building():
        plan = plan_amplitude(formulas_of(spec.topology), spec)
    if language == "python":
        sources = {".py": kernel_module(spec, plan)}
    else:
        library = library or Library()
        sources = dict(zip((".h", ".c"), c_files(spec, plan, extension, library), strict=True))
        sources |= (
            {"_module.f90": fortran_module(spec, plan, extension, library)}
            if language == "fortran"
            else {}
        )
        sources |= library.files
    return [write_text(folder / f"{spec.stem}{end}", text) for end, text in sources.items()]
