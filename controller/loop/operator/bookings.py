"""Overrides that are booked for later."""

from collections.abc import Mapping
from dataclasses import replace
from math import inf

from stoker.controller.loop.operator.commands import Refusal
from stoker.controller.loop.operator.wording import span_in_words
from stoker.controller.loop.saved_state import Override
from stoker.controller.loop.topology import Topology
from stoker.controller.plan_inputs import BookedOrder, Restriction
from stoker.controller.timeline import INSTANT

MOST_BOOKINGS = 50  # of one unit

Bookings = Mapping[str, tuple[Override, ...]]


def with_booking(booked: tuple[Override, ...], new: Override, now: float, zone: str) -> tuple[Override, ...]:
    """One unit's bookings in the order of time. No two of them overlap."""
    for other in booked:
        if other.since < new.until - INSTANT and new.since < other.until - INSTANT:
            raise Refusal(f"it overlaps the booking {span_in_words(other, now, zone)}; cancel that first")
    if len(booked) >= MOST_BOOKINGS:
        raise Refusal(f"a unit has at most {MOST_BOOKINGS} bookings")
    return tuple(sorted((*booked, new), key=lambda booking: booking.since))


def takes_over(booking: Override, in_force: Override | None) -> bool:
    """A booking waits for an override to end. Only a stop does not, and nothing shortens another stop."""
    return in_force is None or (booking.is_off and not in_force.is_off)


def booked_holds(
    topology: Topology, holds: Mapping[str, Restriction], bookings: Bookings, until: float = inf
) -> dict[str, Restriction]:
    """`holds`, with the bookings that begin before `until` in place of any that they had."""
    merged = {name: replace(hold, booked=()) for name, hold in holds.items() if hold.until > -inf}
    for name, booked in bookings.items():
        if orders := tuple(_order(topology, name, booking) for booking in booked if booking.since < until):
            merged[name] = replace(merged.get(name, Restriction(until=-inf)), booked=orders)
    return merged


def _order(topology: Topology, name: str, booking: Override) -> BookedOrder:
    if name in topology.sources:
        return BookedOrder(None, 0.0 if booking.is_off else booking.setpoint, booking.since, booking.until)
    return BookedOrder(booking.run, booking.setpoint, booking.since, booking.until)
