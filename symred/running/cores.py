"""How many cores this process may keep busy."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path


def local_cores(system: Path = Path("/")) -> int:
    """The least of what the affinity mask, Slurm and a container's CPU quota allow.

    system: the folder that holds `proc` and `sys`.
    """
    has_mask = hasattr(os, "sched_getaffinity")
    limits = [len(os.sched_getaffinity(0)) if has_mask else os.cpu_count() or 1]
    with suppress(ValueError):
        limits.append(int(os.environ.get("SLURM_CPUS_PER_TASK", "")))
    return max(1, min([*limits, *_quotas(system)]))


def _quotas(system: Path) -> Iterator[int]:
    """The cores that the process's control groups, and each above them, allow. Linux only."""
    groups = {Path()}
    with suppress(OSError):
        for line in (system / "proc/self/cgroup").read_text("utf-8", "replace").splitlines():
            group = Path(line.split(":", 2)[-1].lstrip("/"))
            groups.update([group, *group.parents])
    root = system / "sys/fs/cgroup"
    for group in groups:
        version_2 = [root / group / "cpu.max"]
        version_1 = [root / "cpu" / group / f"cpu.cfs_{name}_us" for name in ("quota", "period")]
        for files in (version_2, version_1):
            with suppress(OSError, ValueError):  # no quota is "max" or −1
                quota, period = map(int, b" ".join(file.read_bytes() for file in files).split())
                if quota > 0:
                    yield math.ceil(quota / period)
