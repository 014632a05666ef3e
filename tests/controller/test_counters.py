"""Running totals become power, whatever the meter does in between."""

import numpy as np
import pytest

from stoker.controller.counters import LiveCounter, counter_rates

HOUR = 3600.0

STEADY_TEN = {
    "drops to zero once": ([48200, 48210, 48220, 0, 48240, 48250], None, ["glitch"]),
    "drops to zero twice running": ([48200, 48210, 0, 0, 48240, 48250], None, ["glitch"]),
    "a new meter drops to zero": ([10, 20, 30, 0, 50, 60], None, ["glitch"]),
    "one wild reading": ([100, 110, 120, 4294967295, 140, 150], None, ["glitch"]),
    "two wild readings": ([100, 110, 4294967295, 0, 140, 150], None, ["glitch"]),
    "shows zero at midnight": ([210, 220, 230, 0, 10, 20], None, ["reset"]),
    "is reset just after midnight": ([220, 230, 240, 10, 20, 30], None, ["reset"]),
    "wraps at 16 bits": ([65510, 65520, 65530, 4, 14, 24], 65536, ["wrap"]),
    "wraps at five digits": ([99975, 99985, 99995, 5, 15, 25], 100000, ["wrap"]),
    "wraps onto zero": ([99970, 99980, 99990, 0, 10, 20], 100000, ["wrap"]),
    "is reset far from its range's end": ([30000, 30010, 30020, 0, 10, 20], 65536, ["reset"]),
    "is replaced by a lower meter": ([48200, 48210, 48220, 1700, 1710, 1720], None, ["replaced"]),
    "is replaced by a higher meter": ([100, 110, 120, 91000, 91010, 91020], None, ["replaced"]),
}


def rates_of(totals, step=HOUR):
    return counter_rates(step * np.arange(len(totals)), np.array(totals, dtype=float))


def polled(totals, step, **keys):
    counter = LiveCounter(**keys)
    return [counter.update(at * step, float(total)) for at, total in enumerate(totals)]


@pytest.mark.parametrize("case", STEADY_TEN)
def test_a_steady_load_stays_steady_in_a_file(case):
    totals, _, events = STEADY_TEN[case]
    found = rates_of(totals)
    assert found.rates.tolist() == pytest.approx([10] * 5)
    assert [span.event for span in found.events] == events


@pytest.mark.parametrize("case", STEADY_TEN)
def test_a_steady_load_stays_steady_live(case):
    totals, wrap, _ = STEADY_TEN[case]
    powers = polled(totals, 10, wrap=wrap)
    assert powers[0] is None
    assert powers[-1] == pytest.approx(3600)
    assert all(power is None or power == pytest.approx(3600) for power in powers)


@pytest.mark.parametrize("width", [6553.6, 65536, 1e5, 2**32 / 1000])
def test_wraps_of_a_varying_load_are_exact(width):
    load = np.random.default_rng(1).uniform(20, 200, 2000).round(1)
    totals = (width - 3000 + np.append(0, load.cumsum())) % width
    assert rates_of(totals).rates == pytest.approx(load)


def test_daily_totals_of_a_varying_load_are_exact():
    load = np.random.default_rng(2).uniform(5, 80, (30, 24)).round(1)
    assert rates_of(np.append(0, load.cumsum(axis=1))).rates == pytest.approx(load.ravel())


def test_a_small_daily_total_is_not_taken_for_a_glitch():
    totals = [0, 100, 200, 200, 0, 5, 5, 0, 0, 100, 200]
    assert rates_of(totals).rates[-3:].tolist() == [0, 100, 100]


def test_a_machine_that_starts_after_a_long_rest_is_believed():
    load = [0.1] * 1000 + [400] * 3 + [0.1] * 10
    totals = 500 + np.append(0, np.cumsum(load))
    assert rates_of(totals).rates == pytest.approx(load)
    assert polled(totals, HOUR)[1002] == pytest.approx(400)


def test_days_of_zeros_are_unknown_and_not_zero():
    rates = rates_of([500, 510, 520, *[0] * 48, 1010, 1020]).rates
    assert np.isnan(rates[2:-1]).all()
    assert rates[-1] == 10


def test_a_stalled_reading_is_spread_over_its_time():
    assert rates_of([490, 500, 510, *[520] * 100, 1520, 1530]).rates == pytest.approx(10)


def test_a_missing_reading_leaves_a_gap():
    assert np.isnan(rates_of([1, 2, np.nan, 4, 5]).rates).tolist() == [False, True, True, False]


@pytest.mark.parametrize("power", [7, 100, 500, 1100, 20_000])
@pytest.mark.parametrize("start", [48200.0, 48200.99])
def test_coarse_pulses_give_a_smooth_power(power, start):
    totals = np.floor(start + power * np.arange(1000) * 5 / HOUR)
    powers = polled(totals, 5, resolution=1)
    assert powers[300:] == pytest.approx([power] * 700, rel=0.13)
    assert max(one or 0 for one in powers) < 1.5 * power


def test_a_fine_counter_follows_a_step_at_once_and_ends_at_zero():
    load = np.array([100] * 20 + [300] * 20 + [0] * 20)
    powers = polled((77.123 + np.append(0, load.cumsum()) * 5 / HOUR).round(3), 5)
    assert powers[1:] == pytest.approx(load, abs=1)
    assert powers[-1] == 0


def test_a_counter_that_stands_still_is_unknown_and_then_zero():
    powers = polled([500] * 100, 5, resolution=1)
    assert (powers[1], powers[-1]) == (None, 0)


def test_a_first_reading_of_zero_makes_no_spike():
    powers = polled([0, 48200, 48200.1, 48200.2, 48200.3, 48200.4], 5, resolution=0.001)
    assert {round(power) for power in powers if power is not None} == {72}


def test_a_clock_that_steps_back_starts_afresh():
    counter = LiveCounter()
    readings = [(1000, 1.001), (1010, 2.001), (10, 3.001), (20, 4.001)]
    assert [counter.update(*one) for one in readings] == [None, pytest.approx(360), None, pytest.approx(360)]
