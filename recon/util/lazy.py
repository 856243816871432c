"""Members that are computed when they are first asked for."""

from collections.abc import Callable
from dataclasses import fields
from functools import partial
from typing import TYPE_CHECKING, Any, Generic, TypeVar

import numpy as np

T = TypeVar("T")


class lazy(Generic[T]):
    """A cached property without the lock that Python 3.11 shares among instances and threads."""

    def __init__(self, function: Callable[[Any], T]) -> None:
        self.function, self.name, self.__doc__ = function, function.__name__, function.__doc__

    def __get__(self, instance: Any, owner: Any = None) -> T:
        if instance is None:
            return self  # type: ignore[return-value]
        value = instance.__dict__[self.name] = self.function(instance)
        return value


class Deferring:
    """A dataclass that may be given a `partial` in place of a field without a default."""

    def __post_init__(self) -> None:
        members = vars(self)
        deferred = [name for name, value in members.items() if isinstance(value, partial)]
        if deferred:
            members["_deferred"] = {name: members.pop(name) for name in deferred}

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *vars(self).get("_deferred", ())]

    def __getstate__(self: Any) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    if not TYPE_CHECKING:  # which would then allow any name

        def __getattr__(self, name):
            members = vars(self)
            if make := members.get("_deferred", {}).get(name):
                with np.errstate(all="ignore"):
                    members.setdefault(name, make())
                members["_deferred"].pop(name, None)
            return object.__getattribute__(self, name)
