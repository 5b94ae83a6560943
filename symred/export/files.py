"""Give a library its name, and write its files."""

from pathlib import Path

from symred.base.files import write_text
from symred.export import c_files, fortran_module, fragments
from symred.export.library import Library
from symred.export.names import Names

LANGUAGES = ("python", "c", "fortran")


def write_library(library: Library, folder: Path, prefix: str, has_module: bool) -> list[Path]:
    """Write the header, the main C file, the Fortran module if it is wanted, and then any further C
    files. Only those get build fragments: a lone file needs none.

    prefix: a default name, or one from `names.checked_name`.
    """
    names = Names(prefix, library.stamp())
    sources = {names.file(f"{u.ending}.c"): c_files.source(u, names) for u in library.units}
    module, main = names.file("_module.f90") if has_module else None, names.file(".c")
    texts = {names.file(".h"): c_files.header(library, names), main: sources[main]}
    if module:
        texts[module] = fortran_module.module(library, names)
    if len(sources) > 1:
        texts |= sources
        texts[names.file(".mk")] = fragments.for_make(prefix, list(sources), module)
        texts[names.file(".cmake")] = fragments.for_cmake(prefix, list(sources), module)
    return [write_text(folder / file, text) for file, text in texts.items()]
