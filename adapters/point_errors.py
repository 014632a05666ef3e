"""Why a point has no value, or cannot take one. The text is for the operator."""


class Unreadable(ValueError):
    """What arrived is not a measurement."""


class Unwritable(ValueError):
    """The point cannot carry this value."""
