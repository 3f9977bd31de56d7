"""Progress bars, on standard error."""

from tqdm import tqdm


def progress_bar(description: str, total: int | None, show: bool, unit: str = "step") -> tqdm:
    """A bar with the time remaining. It appears only once the work has taken two seconds."""
    return tqdm(desc=description, total=total, unit=unit, disable=not show, delay=2, leave=False)
