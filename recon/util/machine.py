"""What the machine has."""

import os
from contextlib import suppress
from pathlib import Path


def memory_limit() -> float:
    """In bytes: RECON_MEMORY (in GB), or else what the machine or its container has."""
    if given := os.environ.get("RECON_MEMORY"):
        try:
            return 1e9 * float(given)
        except ValueError:
            raise ValueError(f"RECON_MEMORY must be a number of GB, not {given!r}.") from None
    limit = 16e9
    with suppress(AttributeError, ValueError, OSError):
        limit = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    with suppress(ValueError, OSError):
        limit = min(limit, float(Path("/sys/fs/cgroup/memory.max").read_text()))
    return limit
