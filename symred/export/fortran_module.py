"""A library's Fortran module, which declares its C functions and tables."""

from symred.base.errors import InputError
from symred.export.library import Argument, Function, Library, Table
from symred.export.names import Names

_KINDS = ("c_int", "c_double", "c_double_complex")

_MODULE = """{description}
!
! Each function returns a status. Link with {sources}.
module {name}
  use, intrinsic :: iso_c_binding, only: {kinds}
  implicit none
  private :: {kinds}

{parts}
end module
"""

_TABLE = """\
  ! {note}
  integer(c_int), protected, &
    bind(C, name="{symbol}") :: &
    {name}({shape})"""

_FUNCTION = """\
    function {name}({arguments}) result(status) &
        bind(C, name="{symbol}")
      import
{declarations}
      integer(c_int) :: status
    end function
"""


def module(library: Library, names: Names) -> str:
    _check_name(library, names.prefix)
    parts = [
        "\n".join(f"  integer, parameter :: {k} = {v}" for k, v in library.constants.items()),
        *(_table(table, names) for table in library.tables),
    ]
    for generic in dict.fromkeys(function.generic for function in library.functions):
        own = (_function(f, names) for f in library.functions if f.generic == generic)
        parts.append(f"  interface {generic}\n{''.join(own)}  end interface")
    return _MODULE.format(
        description="\n".join(f"! {line}".rstrip() for line in library.description.splitlines()),
        sources=names.file("*.c" if len(library.units) > 1 else ".c"),
        name=names.prefix,
        kinds=", ".join(_KINDS),
        parts="\n\n".join(parts),
    )


def _check_name(library: Library, name: str) -> None:
    """Fortran forbids a module to share its name with anything in it."""
    inside = {*_KINDS, *library.constants, *(table.name for table in library.tables), "status"}
    for function in library.functions:
        inside |= {function.generic, _specific(function), *(a.name for a in function.arguments)}
    if name.lower() in inside:
        raise InputError(f"the name {name!r} is taken within the Fortran module; choose another")


def _table(table: Table, names: Names) -> str:
    shape = ", ".join(str(max(size, 1)) for size in table.values.shape[::-1])
    symbol = names.stamped(table.name)
    return _TABLE.format(note=table.note, symbol=symbol, name=table.name, shape=shape)


def _function(function: Function, names: Names) -> str:
    return _FUNCTION.format(
        name=_specific(function),
        arguments=", ".join(argument.name for argument in function.arguments),
        symbol=names.stamped(function.name),
        declarations="\n".join(map(_declaration, function.arguments)),
    )


def _specific(function: Function) -> str:
    """The name of one function behind a generic one."""
    return f"{function.generic}_{'complex' if function.is_complex else 'real'}"


def _declaration(argument: Argument) -> str:
    if not argument.shape:
        return f"      integer(c_int), value :: {argument.name}"
    kind = "complex(c_double_complex)" if argument.is_complex else "real(c_double)"
    return f"      {kind}, intent({argument.intent}) :: {argument.name}({argument.shape})"
