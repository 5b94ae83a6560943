"""The commands, their options and their help."""

import re
from argparse import ArgumentParser, Namespace, RawDescriptionHelpFormatter, _ArgumentGroup
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import symred
from symred.derivation.formulas import TREATMENTS
from symred.export.files import LANGUAGES
from symred.export.integrals import PROGRAMS
from symred.face.kernel import BACKENDS
from symred.reduction.expression import PRODUCTS
from symred.tools.cli import commands, samples
from symred.values.request import METHODS


class _Command(NamedTuple):
    run: Callable[[Namespace], int | None]
    add_options: Callable[[ArgumentParser], None]
    summary: str
    example: str


def build_parser() -> ArgumentParser:
    parser = ArgumentParser(
        prog="symred",
        description="Reduce and compute one- and two-loop tensor integrals.",
        epilog="example: symred check pentagon_triangle --rank 5,1",
    )
    parser.add_argument("--version", action="version", version=symred.__version__)
    subparsers = parser.add_subparsers(required=True, metavar="COMMAND")
    for name, command in _COMMANDS.items():
        own = subparsers.add_parser(
            name,
            help=command.summary,
            description=command.summary,
            epilog=f"example:\n  symred {name} {command.example}".rstrip(),
            formatter_class=RawDescriptionHelpFormatter,
            allow_abbrev=False,
        )
        own.set_defaults(run=command.run)
        command.add_options(own)
    return parser


def _show(parser: ArgumentParser) -> None:
    _kernel(parser, "keep", needs_rank=False)
    parser.add_argument(
        "--format", choices=("text", "latex", "mathematica", "form"), default="text"
    )


def _generate(parser: ArgumentParser) -> None:
    _kernel(parser, "keep", needs_rank=False)
    group = _amplitude(parser)
    group.add_argument("--products", choices=PRODUCTS, help="the dimension of k.l and its like")
    group.add_argument(
        "--vector", action="append", metavar="NAME", help="one that no scalar product shows"
    )
    _masses(parser)
    parser.add_argument(
        "--language",
        choices=LANGUAGES,
        help="default: python, or c for an amplitude and with --masters or --values",
    )
    parser.add_argument(
        "--name", help="the prefix of the files and symbols (default: from the topology and ranks)"
    )
    _masters(parser)
    group = parser.add_argument_group("series")
    group.add_argument("--values", action="store_true", help="go on to the Laurent series")
    group.add_argument("--eps-order", type=int, default=0, help="its last power of ε (default: 0)")
    group.add_argument(
        "--digits", type=int, default=8, help="refuse a point with fewer (default: 8)"
    )
    group.add_argument(
        "--points",
        type=Path,
        metavar="FILE",
        help="a sample of the points that the code is for",
    )
    group.add_argument(
        "--anchors", type=Path, metavar="FILE", help="two-loop masters to start from"
    )
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        default=Path("generated"),
        metavar="FOLDER",
        help="default: generated",
    )


def _check(parser: ArgumentParser) -> None:
    _kernel(parser, "keep")
    parser.add_argument("--points", type=int, default=3)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--precision", type=int, metavar="DIGITS", help="check beyond doubles")


def _reduce(parser: ArgumentParser) -> None:
    _kernel(parser, "keep", needs_rank=False)
    _points(parser)
    parser.add_argument(
        "-o", "--output", type=Path, help=".npz or .json (default: JSON on standard output)"
    )
    parser.add_argument("--eps", help="with eliminate: the value of ε")
    parser.add_argument(
        "--eps-order", type=int, help="with eliminate: Taylor coefficients through this order"
    )
    parser.add_argument(
        "--precision", type=_digits_or_exact, help="digits for every point, or 'exact'"
    )
    parser.add_argument(
        "--digits", type=int, help="recompute the points at which doubles give fewer"
    )
    parser.add_argument(
        "--estimate",
        action="store_true",
        dest="return_digits",
        help="also write each point's correct digits",
    )
    parser.add_argument(
        "--on-shell", action="store_true", help="put momenta on the declared invariants first"
    )
    _masters(parser)
    _table(parser)
    _chunks(parser)


def _stability(parser: ArgumentParser) -> None:
    _kernel(parser, "drop")
    _masses(parser)
    parser.add_argument("--points", type=int, default=10_000)
    parser.add_argument("--energy", type=float, default=1000.0, help="√s (default: 1000)")
    parser.add_argument("--cut", type=float, default=0.05, help="the least p_T/√s (default: 0.05)")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument(
        "--subsample",
        type=int,
        default=100,
        metavar="N",
        help="every N-th point also goes to mpmath (default: 100)",
    )
    parser.add_argument(
        "-o", "--output", default="stability", metavar="STEM", help="writes STEM.npz and STEM.png"
    )
    _chunks(parser)


def _export(parser: ArgumentParser) -> None:
    parser.add_argument("program", choices=PROGRAMS)
    _kernel(parser, "eliminate")
    parser.add_argument("-o", "--output", type=Path, required=True, metavar="FOLDER")


def _integrate(parser: ArgumentParser) -> None:
    _kernel(parser, "eliminate", needs_rank=False)
    _points(
        parser, ", or with columns of invariants; or the invariants of one point, as in s=-1,t=-1/3"
    )
    _amplitude(parser).add_argument(
        "--ultraviolet", action="store_true", help="give only that pole"
    )
    parser.add_argument("--eps-order", type=int, default=0, help="the last power of ε (default: 0)")
    parser.add_argument("--digits", type=int, help="give this many, or fail")
    parser.add_argument(
        "--method",
        choices=METHODS,
        help="default: transport; but the flow at one loop, unless a line is linear or cut",
    )
    parser.add_argument(
        "--anchors",
        type=Path,
        metavar="FILE",
        help="two-loop masters to start from; it is read and extended",
    )
    parser.add_argument("--dimension", type=int, default=4, help="D = DIMENSION − 2ε (default: 4)")
    _table(parser)
    parser.add_argument(
        "--values", type=Path, help="JSON with the masters' series, in place of a method"
    )
    parser.add_argument("--write-values", type=Path, metavar="FILE", help="write such a file")
    parser.add_argument("--rtol", type=float, help="the relative error to aim at, without --digits")
    parser.add_argument(
        "--timeout", type=float, default=60, help="the seconds for each run of pySecDec"
    )
    parser.add_argument(
        "-o", "--output", type=Path, help=".npz, which resumes; or JSON, beside the text"
    )
    _chunks(parser)


def _pave(parser: ArgumentParser) -> None:
    parser.add_argument("name", help="such as B0, DB1 or C001; or a letter, with --rank")
    parser.add_argument(
        "numbers", nargs="+", help="the invariants in LoopTools' order, and then the masses squared"
    )
    parser.add_argument("--rank", type=int, help="give all functions up to this rank")
    parser.add_argument("--ultraviolet", action="store_true", help="give only that pole")
    parser.add_argument("--eps-order", type=int, default=0, help="the last power of ε (default: 0)")
    parser.add_argument("--digits", type=int, help="give this many, or fail")
    # Numbers such as -1/3 and -1e3 are no options.
    parser._negative_number_matcher = re.compile(r"-\.?[0-9]")  # noqa: SLF001


def _cache(parser: ArgumentParser) -> None:
    parser.add_argument("--clear", action="store_true", help="remove all that symred put there")


_COMMANDS = {
    "list": _Command(commands.list_topologies, lambda _: None, "list the bundled topologies", ""),
    "show": _Command(
        commands.show,
        _show,
        "print a family, its formulas, its masters and a kernel's size",
        "box --rank 4",
    ),
    "generate": _Command(
        commands.generate,
        _generate,
        "write a kernel, or an amplitude, as source code",
        "box --rank 4 --language fortran -o kernels",
    ),
    "check": _Command(
        commands.check, _check, "check a kernel at random points", "pentagon_triangle --rank 5,1"
    ),
    "reduce": _Command(
        samples.reduce,
        _reduce,
        "reduce a file of points to coefficients of scalar or master integrals",
        "box points.npz --rank 4 --mass m=173 -o result.npz",
    ),
    "stability": _Command(
        samples.stability,
        _stability,
        "measure and plot how many digits doubles keep",
        "pentagon_triangle --rank 5,1 --points 100000",
    ),
    "export": _Command(
        commands.export,
        _export,
        "write a kernel's integrals for another program",
        "kira pentagon_triangle --rank 5,1 -o job",
    ),
    "integrate": _Command(
        samples.integrate,
        _integrate,
        "compute tensor integrals, or an amplitude, as Laurent series",
        "kite s=-1,m=0 --numerator 'D q1.q2' --products D --digits 20",
    ),
    "pave": _Command(
        commands.pave,
        _pave,
        "compute a Passarino-Veltman function",
        "C001 0 0 -1/3 1 1 1 --digits 20",
    ),
    "cache": _Command(commands.cache, _cache, "show what the cache holds, or clear it", "--clear"),
}


def _kernel(parser: ArgumentParser, treatment: str, needs_rank: bool = True) -> None:
    parser.add_argument("topology", help="a bundled name, a TOML file or a Kira folder")
    group = parser.add_argument_group("kernel")
    group.add_argument("--family", help="which family of a Kira folder")
    group.add_argument(
        "--rank",
        action="append",
        required=needs_rank,
        help="4, or 5,1 at two loops; repeat it for a union",
    )
    group.add_argument(
        "--evanescent",
        choices=TREATMENTS,
        default=treatment,
        help=f"the q̃² terms (default: {treatment})",
    )
    group.add_argument(
        "--qtilde",
        action="append",
        metavar="POWERS",
        help="powers of q̃² in the numerator: 1, or 1,0,0",
    )
    group.add_argument(
        "--drop-scaleless", action="store_true", help="leave out scaleless integrals"
    )
    group.add_argument("--backend", choices=BACKENDS, default="numpy")


def _amplitude(parser: ArgumentParser) -> _ArgumentGroup:
    group = parser.add_argument_group("a file with an amplitude, in place of the topology")
    group.add_argument("--loop-momenta", metavar="NAMES", help="as in k,l; or '' for a tree")
    group.add_argument("--external-momenta", metavar="NAMES", help="as in p1,p2")
    group.add_argument(
        "--invariant",
        action="append",
        metavar="PRODUCT=VALUE",
        help="as in '(p1+p2)^2=s', or a rule such as p3=-p1-p2",
    )
    group.add_argument(
        "--expression",
        action="append",
        metavar="NAME",
        help="which of FORM's; * stands for any text",
    )
    group.add_argument(
        "--families",
        type=Path,
        metavar="PATH",
        help="for labelled integrals: a Kira or Reduze folder, or a file of FCTopology",
    )
    group.add_argument(
        "--pave-factor", metavar="TEXT", help="the text's A0, B0, … over those of `symred pave`"
    )
    return group


def _masters(parser: ArgumentParser) -> None:
    parser.add_argument("--masters", action="store_true", help="go on to master integrals")
    parser.add_argument(
        "--basis",
        action="append",
        metavar="INDICES",
        help="a preferred master, as in 2,1,1,0,-1; repeat it",
    )


def _table(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("another program's IBP table")
    group.add_argument(
        "--table", type=Path, help="a table of Kira or Reduze, or a folder of Reduze's"
    )
    group.add_argument("--table-family", metavar="NAME", help="the topology's name in the table")
    group.add_argument(
        "--table-fixed",
        action="append",
        metavar="NAME=VALUE",
        help="a symbol that is a number in the table",
    )


def _masses(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--mass", action="append", metavar="NAME=VALUE", help="as in m=173 or m=173-0.7j"
    )


def _points(parser: ArgumentParser, further: str = "") -> None:
    parser.add_argument("points", help=f".npz, .json or a text table{further}")
    _masses(parser)
    parser.add_argument(
        "--mark-bad", action="store_true", help="mark singular points, and compute the rest"
    )
    group = parser.add_argument_group("a numerator for all points, which needs no --rank")
    either = group.add_mutually_exclusive_group()
    either.add_argument("--numerator", metavar="TEXT")
    either.add_argument("--numerator-file", type=Path, metavar="FILE", help="such as FORM's output")
    group.add_argument("--products", choices=PRODUCTS, help="the dimension of q1.q2 and its like")
    group.add_argument("--vector", action="append", metavar="NAME=E,X,Y,Z", help="a further vector")
    group.add_argument("--constant", action="append", metavar="NAME=VALUE", help="a further name")
    group.add_argument("--powers", metavar="INDICES", help="the family's indices, as in 1,2,1")


def _chunks(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("large samples")
    group.add_argument("--workers", type=int, help="local processes (default: one a core)")
    group.add_argument("--scheduler", metavar="ADDRESS", help="use this Dask cluster")
    group.add_argument("--chunk-size", type=int, metavar="POINTS")


def _digits_or_exact(text: str) -> int | str:
    return int(text) if text.isdecimal() else text
