import pytest

from stoker.controller.errors import InputError
from stoker.controller.timeline import DAY, HOUR
from stoker.demo.scenario import BUNDLED_PLANT, set_scene


@pytest.fixture
def two_hours_of_prices(tmp_path):
    path = tmp_path / "prices.csv"
    path.write_text("time,spot\n2024-05-01T00:00Z,80\n2024-05-01T01:00Z,90\n")
    return [str(path)]


def test_by_default_a_day():
    scene = set_scene(BUNDLED_PLANT, [], None, None)

    assert scene.end - scene.start == DAY


def test_given_series_set_the_time_and_only_the_rest_is_made_up(two_hours_of_prices):
    scene = set_scene(BUNDLED_PLANT, two_hours_of_prices, None, None)

    assert (scene.start, scene.end - scene.start) == (scene.series["spot"].start, 2 * HOUR)
    assert scene.series["spot"].values.tolist() == [80, 90]
    assert scene.synthetic == ("pv", "electricity", "heat")


def test_a_given_series_that_ends_early_is_named(two_hours_of_prices):
    with pytest.raises(InputError, match="spot"):
        set_scene(BUNDLED_PLANT, two_hours_of_prices, None, 3 * HOUR)
