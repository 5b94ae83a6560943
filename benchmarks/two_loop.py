"""The first two-loop point: a scalar integral through ε⁰, cold, and on all cores."""

from importlib.util import find_spec
from pathlib import Path
from typing import Any

from benchmarks.measure import cold, cold_cpu

SMALL: dict[str, dict[str, Any]] = {
    "kite": {"s": -1, "m": 1},
    "sunrise": {"s": 2, "m0": 1, "m1": "1.2", "m2": "0.9"},
    "planar_vertex": {"s": -1},
    "crossed_vertex": {"s": -1},
}
_KITE = {"s": 30, "x": 1, "y": 2, "z": 3, "u": 5, "v": 7}
FIRST: dict[str, tuple[str, dict[str, Any], str]] = {
    "five-mass kite": ("five_mass_kite.toml", _KITE, ""),
    "  a complex mass": ("five_mass_kite.toml", _KITE | {"v": "7-1/2j"}, ""),
    "  s = 1e-9": ("five_mass_kite.toml", _KITE | {"s": 1e-9}, ""),
    "  x = 1e-10": ("five_mass_kite.toml", _KITE | {"x": 1e-10}, ""),
    "planar double box": ("planar_double_box", {"s": -1, "t": "-1/3"}, ""),
    "crossed double box": ("crossed_double_box", {"s": 1, "t": "-1/3"}, ""),
    "AMFlow's, 20 digits": (
        "ttbar.toml",
        {"s": 30, "t": "-10/3", "msq": 1},
        "digits=20, powers=(1,) * 7 + (-3,)",
    ),
    "box with a top loop": ("top_box.toml", {"s": 70, "t": 50, "m2": 10}, ""),
    "gg → HH": ("gg_hh.toml", {"s": 10, "t": -3, "mH": "5/7", "m": 1}, ""),
    "crossed box, top pair": ("crossed_top_box.toml", {"s": 2, "t": 8, "mt2": 1}, ""),
    "pentabox": ("pentabox", {"s12": 10, "s23": -3, "s34": 2, "s45": 4, "s15": -5}, ""),
    "ttH pentabox": ("tth.toml", {}, ""),
    "crossed gg → HZ": (
        "gg_hz.toml",
        {"m2": 9, "mH2": "1.56", "mZ2": "0.81", "s": 200, "t": -23},
        "",
    ),
}


def _code(name: str, point: dict[str, Any], options: str) -> str:
    name = str(Path(__file__).with_name(name)) if name.endswith(".toml") else name
    series = f"symred.integrate({name!r}, {point}, {options})"
    return f"import sys, symred; s = {series}; print(s.values[0], s.errors[0], file=sys.stderr)"


def _cold(name: str, point: dict[str, Any], options: str) -> tuple[float, float]:
    return cold(_code(name, point, options))


def report() -> None:
    print("\ntwo-loop series, in seconds: the flow to 16 digits, pySecDec at its default accuracy")
    for name, point in SMALL.items():
        ours = _cold(name, point, "digits=16")[0]
        theirs = _cold(name, point, "method='secdec'")[0] if find_spec("pySecDec") else float("nan")
        print(f"{name:<20}{ours:8.1f}{theirs:8.1f}{ours / theirs:8.2f}", flush=True)


def large(names: tuple[str, ...] = tuple(FIRST)) -> None:
    print("\nthe first point of a family, to 12 digits: seconds and megabytes")
    for name in names:
        print("{:<24}{:8.1f}{:8.0f}".format(name, *_cold(*FIRST[name])), flush=True)


def many_digits() -> None:
    print("\nthe first point with one worker: digits, and CPU seconds with the compiler's")
    small, larger = ("sunrise", "kite"), ("five-mass kite", "planar double box")
    cases = [(name, (name, SMALL[name]), [12, 30, 60, 80, 100]) for name in small]
    cases += [(name, FIRST[name][:2], [12, 30, 60]) for name in larger]
    for title, (name, point), precisions in cases:
        for digits in precisions:
            seconds = cold_cpu(_code(name, point, f"digits={digits}, workers=1"))
            print(f"{title:<24}{digits:8}{seconds:8.1f}", flush=True)
