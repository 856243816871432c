"""Importing and compiling make a million objects, which Python would search for cycles."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def paused(lasting: bool = False) -> Iterator[None]:
    """With `lasting`, what was made meanwhile counts as old, and is spared the next search too."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if lasting and not gc.get_freeze_count():  # what the user froze stays so
            gc.freeze()
            gc.unfreeze()
        if was_on:
            gc.enable()
