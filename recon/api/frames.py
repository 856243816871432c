"""The table of a fit's outliers."""

from functools import cache
from typing import Any

import pandas as pd

_KINDS = {"run": int, "variable": str, "time": float, "value": float}


def outlier_frame(rows: list[Any], network: bool) -> pd.DataFrame:
    """From rows of run, variable, time, value and, on a network, node."""
    return _frame(rows, network) if rows else _empty(network).copy()


def _frame(rows: list[Any], network: bool) -> pd.DataFrame:
    return pd.DataFrame(rows, columns=[*_KINDS, "node"] if network else [*_KINDS]).astype(_KINDS)


@cache  # most fits have none, and a frame is slow to make
def _empty(network: bool) -> pd.DataFrame:
    return _frame([], network)
