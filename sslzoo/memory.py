"""Refusing at once a request that cannot fit in memory."""

import os
import sys
from pathlib import Path

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
_TRIFLE = 1e6  # numbers, which take less time to make than the limits do to read


def total_memory() -> float:
    """The bytes that the machine, the container or ``ulimit -v`` allows; infinite if unknown."""
    sizes = [float("inf")]
    if "SC_PHYS_PAGES" in getattr(os, "sysconf_names", ()):
        sizes.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    for path in map(Path, _CONTAINER_LIMITS):
        if os.access(path, os.R_OK) and (text := path.read_text().strip()).isdigit():
            sizes.append(int(text))
    if sys.platform == "linux":
        import resource

        # That limit is on addresses, of which libraries and threads have taken a good part.
        if (limit := resource.getrlimit(resource.RLIMIT_AS)[0]) != resource.RLIM_INFINITY:
            pages = int(Path("/proc/self/statm").read_text().split()[0])
            sizes.append(limit - pages * resource.getpagesize())
    return min(sizes)


def _gigabytes(size: float) -> str:
    return f"{1e-9 * size:,.{int(size < 1e10)}f}"


def require_memory(floats: float, what: str, advice: str) -> None:
    """Raise a MemoryError if `what` needs more 8-byte numbers than there is room for."""
    if floats > _TRIFLE and 8 * floats > (total := total_memory()):
        raise MemoryError(
            f"{what} would need about {_gigabytes(8 * floats)} GB, and there are "
            f"{_gigabytes(total)} GB. {advice}"
        )
