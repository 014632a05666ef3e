"""The states of a unit, and the table of transitions between them. docs/design/safety.md has the diagram."""

from dataclasses import dataclass, replace
from enum import Enum, auto

from stoker.controller.plant.state import LONG_AGO
from stoker.controller.timeline import INSTANT


class State(Enum):
    """A store, a source or a load that is in service counts as RUNNING."""

    STOPPED = auto()
    STARTING = auto()  # ordered to run, and not yet seen running
    RUNNING = auto()
    STOPPING = auto()  # ordered to stop, and not yet seen stopped
    FAULT = auto()
    RETRY_WAIT = auto()
    LOCKED_OUT = auto()
    HAND = auto()
    RUNAWAY = auto()  # ordered to stop, and still running after `start_timeout`


class Event(Enum):
    """SEEN is a change under Stoker's orders.

    FOUND is one while Stoker was not in control, or could not see.
    """

    START_ORDERED = auto()
    STOP_ORDERED = auto()
    SEEN_RUNNING = auto()
    SEEN_STOPPED = auto()
    FOUND_RUNNING = auto()
    FOUND_STOPPED = auto()
    TIMED_OUT = auto()
    DEVIATED = auto()
    FAULT_SET = auto()
    FAULT_CLEARED = auto()
    HAND_SET = auto()
    HAND_CLEARED = auto()
    LOCKOUT_SET = auto()
    LOCKOUT_CLEARED = auto()
    REST_BEGUN = auto()
    REST_OVER = auto()


IN_SERVICE = (State.STOPPED, State.STARTING, State.RUNNING, State.STOPPING)
HELD_OFF = (State.FAULT, State.RETRY_WAIT, State.LOCKED_OUT)

# Event, the states in which it counts, and the next state. In any other state the event changes nothing.
TABLE: tuple[tuple[Event, tuple[State, ...], State], ...] = (
    (Event.START_ORDERED, (State.STOPPED, State.STOPPING), State.STARTING),
    (Event.STOP_ORDERED, (State.STARTING, State.RUNNING), State.STOPPING),
    (Event.SEEN_RUNNING, (State.STOPPED, State.STARTING), State.RUNNING),
    (Event.SEEN_STOPPED, (State.STOPPING, State.RUNAWAY), State.STOPPED),
    (Event.SEEN_STOPPED, (State.RUNNING,), State.RETRY_WAIT),
    (Event.FOUND_RUNNING, (State.STOPPED, State.STARTING, State.STOPPING, State.RUNAWAY), State.RUNNING),
    (Event.FOUND_STOPPED, (State.STARTING, State.RUNNING, State.STOPPING, State.RUNAWAY), State.STOPPED),
    (Event.TIMED_OUT, (State.STARTING,), State.RETRY_WAIT),
    (Event.TIMED_OUT, (State.STOPPING, *HELD_OFF), State.RUNAWAY),
    (Event.DEVIATED, (State.STARTING, State.RUNNING), State.RETRY_WAIT),
    (Event.FAULT_SET, (*IN_SERVICE, State.RETRY_WAIT, State.LOCKED_OUT, State.HAND), State.FAULT),
    (Event.FAULT_CLEARED, (State.FAULT,), State.STOPPING),
    (Event.HAND_SET, (*IN_SERVICE, State.RETRY_WAIT, State.LOCKED_OUT, State.RUNAWAY), State.HAND),
    (Event.HAND_CLEARED, (State.HAND,), State.STOPPED),
    (Event.LOCKOUT_SET, (*IN_SERVICE, State.RETRY_WAIT), State.LOCKED_OUT),
    (Event.LOCKOUT_CLEARED, (State.LOCKED_OUT,), State.STOPPING),
    (Event.REST_BEGUN, IN_SERVICE, State.RETRY_WAIT),
    (Event.REST_OVER, (State.RETRY_WAIT,), State.STOPPING),
)
TRANSITIONS = {(state, event): target for event, states, target in TABLE for state in states}


@dataclass(frozen=True, slots=True)
class UnitStatus:
    """A unit's state, and the restrictions that decide where it goes from there."""

    state: State = State.STOPPED
    entered_at: float = LONG_AGO
    obeyed_at: float = LONG_AGO  # if it was slow to start or stop, its minimum time counts from here
    stop_ordered_at: float = LONG_AGO  # Stoker's own last stop, whose rest no sensor can shorten
    faulted: bool = False
    in_hand: bool = False
    locked_out: bool = False
    rests_until: float = LONG_AGO
    failures: int = 0
    failed_at: float = LONG_AGO
    cause: str = ""  # of the last failure

    def after(self, event: Event, now: float) -> "UnitStatus":
        target = TRANSITIONS.get((self.state, event))
        return self if target is None else replace(self, state=target, entered_at=now)

    def restricted(self, now: float) -> "UnitStatus":
        """In the state of the highest restriction that stands. Those that have ended are left first."""
        restrictions = (
            (self.faulted, Event.FAULT_SET, Event.FAULT_CLEARED),
            (self.in_hand, Event.HAND_SET, Event.HAND_CLEARED),
            (self.locked_out, Event.LOCKOUT_SET, Event.LOCKOUT_CLEARED),
            (self.is_resting(now), Event.REST_BEGUN, Event.REST_OVER),
        )
        status = self
        for stands, _, ends in restrictions:
            status = status if stands else status.after(ends, now)
        for stands, begins, _ in restrictions:
            status = status.after(begins, now) if stands else status
        return status

    def is_resting(self, now: float) -> bool:
        """After a failure, and for at least the poll that finds it."""
        return now < self.rests_until - INSTANT or (now == self.failed_at and self.rests_until == now)

    @property
    def is_in_service(self) -> bool:
        return self.state in IN_SERVICE

    @property
    def is_ordered_on(self) -> bool:
        return self.state in (State.STARTING, State.RUNNING)

    @property
    def runs_on_its_own(self) -> bool:
        return self.in_hand or self.state is State.RUNAWAY
