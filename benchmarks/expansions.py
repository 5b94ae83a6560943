"""Ten orders of a 2 → 2 family's expansions, to 10 digits, in the processor's time."""

import time
from pathlib import Path

import symred

_FAMILY = str(Path(__file__).parent / "light_by_light.toml")
_LIMITS = {
    "low energy": {"s": "x", "t": "-x/3"},
    "threshold": {"s": "4 + x", "t": "-1.1"},
    "high energy": {"s": "1/x", "t": "-1/(3*x)"},
}


def report() -> None:
    print("\nthe box of light by light through x¹⁰: seconds with its anchor; and with that at hand")
    for name, path in _LIMITS.items():
        seconds = []
        for _ in range(2):
            start = time.process_time()
            symred.expand(_FAMILY, path | {"m": "1"}, order=10)
            seconds.append(time.process_time() - start)
        print(f"{name:<14}{seconds[0]:7.1f}{seconds[1]:7.1f}", flush=True)
