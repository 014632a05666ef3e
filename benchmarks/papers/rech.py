"""Berlin and the resort: which stores pay, after amortisation."""

from papers.common import Options, read_table, sample_weeks, show_designs, sized

STEP = "4h"
PEAKS = {"electricity": 863.5, "heat": 1785.0}  # kW, the paper's
ISLAND_PEAK = 690.0  # kW: what its two engines can give


def berlin(options: Options) -> None:
    table = sample_weeks(read_table(options.sites / "district.csv"), options)
    show_designs("Berlin", sized("berlin.yaml", table, options, STEP))


def resort(options: Options) -> None:
    """A hotel's loads, scaled to the paper's peaks. The river stays synthetic."""
    hotel = read_table(options.sites / "hotel.csv")
    for name, peaks in (
        ("resort-grid.yaml", PEAKS),
        ("resort-island.yaml", PEAKS | {"electricity": ISLAND_PEAK}),
    ):
        table = hotel.assign(**{load: hotel[load] * peak / hotel[load].max() for load, peak in peaks.items()})
        show_designs(name, sized(name, sample_weeks(table, options), options, STEP))
