"""What a fit does when its numbers fail, and the record of it."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

import numpy as np

FAILURES = ArithmeticError, np.linalg.LinAlgError  # what numbers can do wrong; never the user's
T = TypeVar("T")


class Fallbacks(set[str]):
    """Those that a fit has taken, in words for `Fit.route`."""

    @contextmanager
    def on_failure(self, fallback: str, *more: type[Exception]) -> Iterator[None]:
        """If the numbers fail in the block, the fit goes on after it, and notes the `fallback`."""
        caught: tuple[type[Exception], ...] = *FAILURES, *more
        try:
            yield
        except caught:
            self.add(fallback)

    def outcome(self, work: Callable[..., T], *arguments: Any) -> T | Exception:
        """Of the work on one of several candidates: its result, or why it drops out."""
        try:
            return work(*arguments)
        except FAILURES as error:
            self.add("passed over values at which the model could not be integrated")
            return error

    def survivors(self, work: Callable[[Any], T], candidates: Iterable[Any]) -> Iterator[T]:
        """The results of those that do not drop out, each computed when it is asked for."""
        outcomes = (self.outcome(work, candidate) for candidate in candidates)
        return (outcome for outcome in outcomes if not isinstance(outcome, Exception))
