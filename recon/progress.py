"""One progress bar for all long work."""

from tqdm import tqdm


def progress_bar(label: str, total: int | None, show: bool, unit: str = "samples") -> tqdm:
    """A bar that appears only once the work has taken two seconds."""
    return tqdm(desc=label, total=total, unit=f" {unit}", delay=2, leave=False, disable=not show)
