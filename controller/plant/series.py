"""The plant file's `series` section: where each series comes from."""

from controller.plant.values import Section


class SeriesSource(Section):
    """Where a series comes from."""
