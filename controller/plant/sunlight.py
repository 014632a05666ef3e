"""Sunlight on a tilted surface, from the mean on a level one. pvlib is slow to import: it loads on use."""

from functools import lru_cache

import numpy as np

from stoker.controller.timeline import DAY, MINUTE, Floats

SAMPLE = 5 * MINUTE  # the sun moves about a degree in this time
YEAR_DAYS = 365.2425
CLEAREST = 0.85  # the most that the air lets through


def on_plane(
    level: Floats, edges: Floats, place: tuple[float, float], tilt: float, azimuth: float, albedo: float
) -> Floats:
    """Mean W/m² on the surface between each two `edges`, at (latitude, longitude)."""
    grid = np.arange(np.ceil(edges[0] / SAMPLE), edges[-1] / SAMPLE) * SAMPLE
    cuts = np.union1d(edges, grid)
    middles, seconds = (cuts[:-1] + cuts[1:]) / 2, np.diff(cuts)
    step = np.searchsorted(edges, cuts[:-1], side="right") - 1

    def step_means(values: Floats) -> Floats:
        return np.bincount(step, values * seconds) / np.diff(edges)

    zenith, bearing = _sun_at(middles, place)
    height = np.maximum(np.cos(np.radians(zenith)), 1e-6)  # within a step, light follows the sun's height
    light = level[step] * height / step_means(height)[step]
    return step_means(_transposed(light, middles, (zenith, bearing), (tilt, azimuth), albedo))


def _transposed(
    level: Floats, times: Floats, sun: tuple[Floats, Floats], surface: tuple[float, float], albedo: float
) -> Floats:
    from pvlib import irradiance

    day_of_year = times / DAY % YEAR_DAYS + 1
    in_space = irradiance.get_extra_radiation(day_of_year)
    # A series stamped an hour off asks a low sun for more than it has. That excess comes from the whole sky.
    sunlit = np.clip(CLEAREST * in_space * np.cos(np.radians(sun[0])), 0.0, level)
    split = irradiance.erbs(sunlit, sun[0], day_of_year)
    parts = irradiance.get_total_irradiance(
        *surface, *sun, split["dni"], level, split["dhi"], in_space, albedo=albedo, model="haydavies"
    )
    return np.asarray(parts["poa_global"] + irradiance.isotropic(surface[0], level - sunlit), dtype=float)


def _sun_at(times: Floats, place: tuple[float, float]) -> tuple[Floats, Floats]:
    first, last = int(times[0] // DAY), int(times[-1] // DAY)
    path = np.hstack([_sun_path(day, *place) for day in range(first, last + 1)])
    zenith, bearing = path[:, ((times - first * DAY) // SAMPLE).astype(int)]
    return zenith, bearing


@lru_cache(maxsize=64)
def _sun_path(day: int, latitude: float, longitude: float) -> Floats:
    """The sun's zenith and azimuth in the middle of each sample of a UTC day. Re-plans share it."""
    from pvlib import spa

    times = day * DAY + np.arange(SAMPLE / 2, DAY, SAMPLE)
    position = spa.solar_position(
        times, latitude, longitude, elev=0, pressure=1013.25, temp=12, delta_t=69, atmos_refract=0.5667
    )
    return np.array([position[0], position[4]])
