"""One progress bar for all long work."""

import html
import sys
from typing import Any

from tqdm import tqdm

LOGGED = 30  # seconds between two lines in a log


def progress_bar(label: str, total: int | None, show: bool, unit: str = "samples") -> tqdm:
    """A bar that appears only once the work has taken two seconds, and goes when it is done."""
    # No estimate of the time left: on a first run, compiling would make it absurd.
    count = "{l_bar}{bar}| {n_fmt}/{total_fmt}" if total else "{desc}: {n_fmt}"
    options: dict[str, Any] = {"bar_format": f"{count} {unit} [{{elapsed}}]"}
    kind: type[_Bar] = _Bar
    if not (stream := sys.stderr):
        show = False
    elif "ipykernel" in type(stream).__module__:
        # Spyder's console runs a kernel too, but cannot update what it has shown.
        kind = _Bar if "spyder_kernels" in sys.modules else _NotebookBar
    elif not stream.isatty():
        options |= {"file": _Lines(stream), "miniters": 1, "maxinterval": LOGGED}
    options = {"delay": 2, "leave": False, **options}
    return kind(desc=label, total=total, unit=unit, disable=not show, **options)


class _Lines:
    """For a log file, where a carriage return overwrites nothing."""

    def __init__(self, stream: Any) -> None:
        self.stream, self.flush = stream, stream.flush

    def write(self, text: str) -> None:
        if text := text.strip():
            self.stream.write(f"{text}\n")


class _Bar(tqdm):
    def display(self, *arguments: Any, **options: Any) -> Any:
        if isinstance(getattr(self.fp, "_wrapped", self.fp), _Lines):
            self.mininterval = LOGGED
        return super().display(*arguments, **options)


class _NotebookBar(_Bar):
    """An output that updates itself. tqdm's own needs ipywidgets, and stays behind in red."""

    output: Any = None

    def display(self, msg: str | None = None, pos: int | None = None) -> None:
        from IPython.display import display

        count = f"{self.n:,} of {self.total:,}" if self.total else f"{self.n:,}"
        elapsed = self.format_interval(self.format_dict["elapsed"])
        text = msg or f"{self.desc}: {count} {self.unit} [{elapsed}]"
        share = f' value="{self.n}" max="{self.total}"' if self.total and not msg else ""
        markup = f"<progress{share}></progress> {html.escape(text)}"
        shown = {"text/plain": text, "text/html": markup}
        if self.output is None:
            self.output = display(shown, raw=True, display_id=True)
        else:
            self.output.update(shown, raw=True)

    def close(self) -> None:
        self.delay = float("inf")  # so that tqdm finds nothing on stderr to clear
        super().close()
        if self.output is not None:
            self.output.update({}, raw=True)
            self.output = None


def announce_compiling() -> None:
    """On a bar that is open, since no step will come to draw it for some seconds."""
    for bar in [bar for bar in _Bar._instances if isinstance(bar, _Bar) and not bar.disable][:1]:
        bar.display("compiling, which is needed only once")
        bar.delay = 0  # so that the bar clears this when it closes
