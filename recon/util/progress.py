"""One progress bar for all long work."""

from tqdm import tqdm


def progress_bar(label: str, total: int | None, show: bool, unit: str = "samples") -> tqdm:
    """A bar that appears only once the work has taken two seconds."""
    # No estimate of the time left: on a first run, compiling would make it absurd.
    count = "{l_bar}{bar}| {n_fmt}/{total_fmt}" if total else "{desc}: {n_fmt}"
    layout = f"{count} {unit} [{{elapsed}}]"
    return tqdm(desc=label, total=total, bar_format=layout, delay=2, leave=False, disable=not show)
