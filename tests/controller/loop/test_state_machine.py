"""The table of transitions, and the manual's diagram of it."""

import re
from itertools import product

import pytest

from stoker.controller.loop.supervision.state_machine import TRANSITIONS, Event, State, UnitStatus
from tests.support.pages import DOCS


def test_the_manual_lists_exactly_the_transitions_of_the_table():
    page = (DOCS / "design/safety.md").read_text("utf-8")
    rows = re.findall(r"(?m)^\| `([A-Z_]+)` \|[^|]*\| ([A-Z_, ]+) \| ([A-Z_]+) \|$", page)
    listed = {
        (State[s], Event[event]): State[target] for event, states, target in rows for s in states.split(", ")
    }
    assert listed == TRANSITIONS


def test_a_transition_is_dated_and_any_other_event_changes_nothing():
    stopped = UnitStatus()
    assert stopped.after(Event.START_ORDERED, 5.0) == UnitStatus(State.STARTING, entered_at=5.0)
    assert stopped.after(Event.TIMED_OUT, 5.0) is stopped


@pytest.mark.parametrize("state", [state for state in State if state is not State.RUNAWAY])
def test_from_any_state_the_highest_restriction_decides(state):
    order = (State.FAULT, State.HAND, State.LOCKED_OUT, State.RETRY_WAIT)
    for flags in product([False, True], repeat=4):
        status = UnitStatus(
            state, faulted=flags[0], in_hand=flags[1], locked_out=flags[2], rests_until=20.0 * flags[3]
        )
        after = status.restricted(10.0)
        highest = next((target for target, stands in zip(order, flags, strict=True) if stands), None)
        assert after.state is highest if highest else after.is_in_service
        assert after.entered_at == (status.entered_at if after.state is state else 10.0)
        assert after.runs_on_its_own == flags[1]


def test_a_runaway_ends_only_when_it_is_seen_to_or_is_taken_in_hand():
    runaway = UnitStatus(State.RUNAWAY, faulted=True, locked_out=True)
    assert runaway.restricted(1.0) is runaway
    assert (runaway.runs_on_its_own, runaway.is_in_service, runaway.is_ordered_on) == (True, False, False)
    assert runaway.after(Event.SEEN_STOPPED, 1.0).restricted(1.0).state is State.FAULT


def test_a_rest_lasts_its_time_and_at_least_the_poll_that_found_the_failure():
    assert [UnitStatus(failed_at=10.0, rests_until=70.0).is_resting(t) for t in (10, 69.9, 70)] == [
        True,
        True,
        False,
    ]
    assert [UnitStatus(failed_at=10.0, rests_until=10.0).is_resting(t) for t in (10, 11)] == [True, False]
    assert not UnitStatus(failed_at=10.0).is_resting(10.0)
