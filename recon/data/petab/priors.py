"""The bounds and the prior of an estimated parameter, from its row of the parameter table."""

import math
import sys
import warnings
from typing import Any

import petab.v1

from .formulas import unsupported
from .tables import FLAT, cell


def _given(row: Any) -> tuple[str, list[float]]:
    kind = cell(row.get("objectivePriorType")) or FLAT
    numbers = cell(row.get("objectivePriorParameters"))
    return str(kind), [*map(float, str(numbers).split(";"))] if numbers else []


def bounds(row: Any) -> tuple[float, float]:
    low, high = float(row["lowerBound"]), float(row["upperBound"])
    kind, ends = _given(row)
    if kind in ("uniform", FLAT) and ends:
        scale = "lin" if kind == "uniform" else row["parameterScale"]
        a, b = (petab.v1.unscale(end, scale) for end in ends)
        low, high = max(low, a), min(high, b)
    return low, high


def prior(name: str, row: Any) -> list[Any] | None:
    """As a density of the parameter itself, which peaks where PEtab's objective does."""
    (kind, numbers), scale = _given(row), row["parameterScale"]
    if kind in ("uniform", FLAT):
        return None
    centre, width = numbers
    if kind == "normal" or (kind, scale) == ("parameterScaleNormal", "lin"):
        return ["norm", centre, width]
    if kind == "laplace" or (kind, scale) == ("parameterScaleLaplace", "lin"):
        return ["laplace", centre, width]
    if kind == "parameterScaleNormal":
        centre, width = (x * (math.log(10) if scale == "log10" else 1) for x in numbers)
        centre += width**2  # a density of the logarithm lacks the factor 1 / value
    elif kind != "logNormal":
        raise unsupported(f"the prior {kind!r} on {name!r}, in {scale} scale")
    if centre > math.log(sys.float_info.max):
        message = f"The prior on {name!r} is too wide for a float, and is taken as flat."
        warnings.warn(message, stacklevel=2)
        return None
    return ["lognorm", width, 0, math.exp(centre)]
