"""One progress bar for all long work."""

import sys
from typing import Any

from tqdm import tqdm

LOGGED = 30  # seconds between two lines in a log


class _Lines:
    """For a log file, where a carriage return overwrites nothing."""

    def __init__(self, stream: Any) -> None:
        self.stream, self.flush = stream, stream.flush

    def write(self, text: str) -> None:
        if text := text.strip():
            self.stream.write(f"{text}\n")


def progress_bar(label: str, total: int | None, show: bool, unit: str = "samples") -> tqdm:
    """A bar that appears only once the work has taken two seconds."""
    # No estimate of the time left: on a first run, compiling would make it absurd.
    count = "{l_bar}{bar}| {n_fmt}/{total_fmt}" if total else "{desc}: {n_fmt}"
    options: dict[str, Any] = {"bar_format": f"{count} {unit} [{{elapsed}}]"}
    if not (stream := sys.stderr):
        show = False
    elif not stream.isatty() and "ipykernel" not in type(stream).__module__:
        options |= {"file": _Lines(stream), "miniters": 1, "maxinterval": LOGGED}
    return _Bar(desc=label, total=total, delay=2, leave=False, disable=not show, **options)


class _Bar(tqdm):
    def display(self, *arguments: Any, **options: Any) -> Any:
        if isinstance(getattr(self.fp, "_wrapped", self.fp), _Lines):
            self.mininterval = LOGGED
        return super().display(*arguments, **options)


def announce_compiling() -> None:
    """On a bar that is open, since no step will come to draw it for some seconds."""
    for bar in [bar for bar in _Bar._instances if isinstance(bar, _Bar) and not bar.disable][:1]:
        bar.display("compiling, which is needed only once")
        bar.delay = 0  # so that the bar clears this when it closes
