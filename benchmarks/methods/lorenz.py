"""The equations and the integrator that the peers share, for any kind of number."""

from collections.abc import Callable
from typing import Any

from ..problem import DT


def slope(x: Any, y: Any, z: Any, a: Any, r: Any, b: Any) -> tuple[Any, Any, Any]:
    return a * (y - x), r * x - y - x * z, x * y - b * z


def rk4(f: Callable[[Any], Any], state: Any) -> Any:
    k1 = f(state)
    k2 = f(state + DT / 2 * k1)
    k3 = f(state + DT / 2 * k2)
    k4 = f(state + DT * k3)
    return state + DT / 6 * (k1 + 2 * (k2 + k3) + k4)
