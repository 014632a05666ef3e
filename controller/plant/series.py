"""The plant file's `series` section: where each series comes from."""

from controller.plant.values import Section


class SeriesSource(Section):
    """Where a series comes from."""

    file: str | None = None
    """A file, relative to the plant file."""
    column: str | None = None
    """The column to take."""
    history: str | None = None
    """A file of past values."""
    synthetic: bool = False
    """Make the series up."""
