"""What make and CMake include to build a library.

Neither chooses a processor: a program is often built on one machine and run on others.
"""

from collections.abc import Sequence

# They follow the project's own flags, and undo those that would break sums of doubles.
_FLAGS = "-O3 -fno-fast-math -ffp-contract=off -Wno-psabi"

_MAKE = """\
# include {name}.mk, compile with -I$({name}_FOLDER), and link with $({name}_OBJECTS) -lm.
# `make SYMRED_FLAGS=-march=native` gives much quicker code, for this machine's processor only.
{name}_FOLDER := $(dir $(lastword $(MAKEFILE_LIST)))
{name}_OBJECTS := $(addprefix $({name}_FOLDER),{objects})
$({name}_OBJECTS): override CFLAGS += {flags} $(SYMRED_FLAGS)
"""

_MAKE_MODULE = """
# Fortran that uses the module depends on $({name}_MODULE), and links with it too. Set FC.
{name}_MODULE := $({name}_FOLDER){module}.o
$({name}_FOLDER)%_module.o: $({name}_FOLDER)%_module.f90
\t$(FC) $(FFLAGS) -c $< -o $@
"""

_CMAKE = """\
# include({name}.cmake) after project(), and link with the target {name}.
# `cmake -DSYMRED_FLAGS=-march=native` gives much quicker code, for this machine's processor only.
if(NOT DEFINED SYMRED_FLAGS)
  message(STATUS "{name}: for any processor; -DSYMRED_FLAGS=-march=native is much quicker")
endif()
enable_language(C)
add_library({name} STATIC)
foreach(symred_source {sources})
  target_sources({name} PRIVATE "${{CMAKE_CURRENT_LIST_DIR}}/${{symred_source}}")
endforeach()
separate_arguments(symred_flags UNIX_COMMAND "{flags} ${{SYMRED_FLAGS}}")
target_compile_options({name} PRIVATE "$<$<COMPILE_LANGUAGE:C>:${{symred_flags}}>")
target_include_directories({name} PUBLIC "${{CMAKE_CURRENT_LIST_DIR}}")
target_link_libraries({name} PUBLIC m)
"""

_CMAKE_MODULE = """
if(CMAKE_Fortran_COMPILER_LOADED)
  set(symred_modules "${{CMAKE_CURRENT_BINARY_DIR}}/{name}_modules")
  target_sources({name} PRIVATE "${{CMAKE_CURRENT_LIST_DIR}}/{module}")
  set_target_properties({name} PROPERTIES Fortran_MODULE_DIRECTORY "${{symred_modules}}")
  target_include_directories({name} PUBLIC "${{symred_modules}}")
endif()
"""


def for_make(name: str, sources: Sequence[str], module: str | None) -> str:
    """From the names of the C files, and of the Fortran module's if there is one."""
    objects = " ".join(source.removesuffix(".c") + ".o" for source in sources)
    text = _MAKE.format(name=name, objects=objects, flags=_FLAGS)
    if module:
        text += _MAKE_MODULE.format(name=name, module=module.removesuffix(".f90"))
    return text


def for_cmake(name: str, sources: Sequence[str], module: str | None) -> str:
    """The same for CMake."""
    text = _CMAKE.format(name=name, sources=" ".join(sources), flags=_FLAGS)
    if module:
        text += _CMAKE_MODULE.format(name=name, module=module)
    return text
