"""Refusing at once a request that cannot fit in memory."""

import os
from pathlib import Path

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def total_memory() -> float:
    """The bytes that the machine, or the container, has; infinite where that is not known."""
    sizes = [float("inf")]
    if "SC_PHYS_PAGES" in getattr(os, "sysconf_names", ()):
        sizes.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    for path in map(Path, _CONTAINER_LIMITS):
        if os.access(path, os.R_OK) and (text := path.read_text().strip()).isdigit():
            sizes.append(int(text))
    return min(sizes)


def require_memory(floats: float, what: str, advice: str) -> None:
    """Raise a MemoryError if `what` needs more 8-byte numbers than there is room for."""
    if 8 * floats > (total := total_memory()):
        raise MemoryError(
            f"{what} would need about {8e-9 * floats:,.0f} GB, and there are {1e-9 * total:,.0f} "
            f"GB. {advice}"
        )
