"""The daemon's MQTT topics. Handlers run on the network thread, and only post to the inbox."""

import json
import logging
from collections.abc import Callable, Mapping
from concurrent.futures import Future
from typing import Any

from stoker.adapters import commands
from stoker.adapters.mqtt.home_assistant import Discovery
from stoker.adapters.mqtt.link import Message, MqttLink
from stoker.adapters.mqtt.topics import from_level, to_level
from stoker.adapters.state_payloads import bookings_json
from stoker.controller.errors import InputError
from stoker.controller.loop.operator.bookings import Bookings
from stoker.controller.plan import Plan
from stoker.controller.plant.plant import Plant
from stoker.controller.timeline import local_time
from stoker.daemon.clocks import SimulatedClock
from stoker.daemon.inbox import Command, ForecastUpdate, Inbox, Reply, refusal
from stoker.daemon.payloads import MOST_BYTES, parse_clock, parse_forecast

log = logging.getLogger(__name__)

CLOCK = "sim/clock"


class MqttApi:
    """Without a link, nothing comes in and nothing goes out. `plant` is replaced at a reload."""

    def __init__(self, link: MqttLink | None, plant: Plant, inbox: Inbox) -> None:
        self.plant = plant
        self._link, self._inbox = link, inbox
        self._overrides: dict[str, Any] = {}
        self._bookings: Bookings | None = None
        self._has_own_clock = False
        broker = plant.connections.mqtt
        options = broker.home_assistant if broker else None
        self._discovery = Discovery(link, options) if link and options else None
        if link:
            link.subscribe(link.topic("mode/set"), self._mode, limit=commands.MOST_BYTES)
            link.subscribe(link.topic("override/+/set"), self._override, limit=commands.MOST_BYTES)
            link.subscribe(link.topic("alarm/+/set"), self._alarm, limit=commands.MOST_BYTES)
            link.subscribe(link.topic("request/set"), self._request, limit=commands.MOST_BYTES)
            link.subscribe(link.topic("offer/set"), self._offer, limit=commands.MOST_BYTES)
            link.subscribe(link.topic("forecast/+"), self._forecast, limit=MOST_BYTES)

    def follow(self, clock: SimulatedClock, ticked: Callable[[], None]) -> None:
        """The clock under the prefix is this plant's own, and silences the one outside it."""

        def hear(message: Message) -> None:
            self._has_own_clock |= message.topic != CLOCK
            if not message.retained and (message.topic != CLOCK or not self._has_own_clock):
                clock.hear(*parse_clock(message.payload, self.plant.zone))
                ticked()

        if self._link:
            self._link.subscribe(self._link.topic(CLOCK), hear)
            self._link.subscribe(CLOCK, hear)

    def announce(self) -> None:
        if self._discovery:
            self._discovery.announce(self.plant)

    def state(self, state: Mapping[str, Any]) -> None:
        self._publish("state", state, retain=True)

    def plan(self, plan: Plan) -> None:
        if self._link:
            self._publish("plan", plan.as_json(), retain=True)

    def bill(self, bill: Mapping[str, Any]) -> None:
        self._publish("bill", bill, retain=True)

    def of_the_market(self, topic: str, payload: Mapping[str, Any] | None, retain: bool = True) -> None:
        self._publish(topic, payload, retain)

    def overrides(self, in_force: Mapping[str, Any]) -> None:
        """At first, every other unit's topic is emptied: an override may have ended while Stoker was off."""
        units = [name for name, unit in self.plant.machines.items() if unit.writable_points()]
        for unit in dict.fromkeys([*units, *self._overrides, *in_force]):
            if unit not in self._overrides or self._overrides[unit] != in_force.get(unit):
                self._overrides[unit] = in_force.get(unit)
                self._publish(f"override/{to_level(unit)}", in_force.get(unit), retain=True)

    def bookings(self, bookings: Bookings) -> None:
        if bookings != self._bookings:
            self._bookings = dict(bookings)
            self._publish("bookings", bookings_json(bookings, self.plant.zone), retain=True)

    def hold_simulator(self, until: float, poll: float) -> None:
        moment = local_time(until, "UTC").isoformat(timespec="milliseconds")
        self._publish("sim/wait", {"until": moment, "poll": poll})

    def _mode(self, message: Message) -> None:
        self._command("mode/set", message)

    def _request(self, message: Message) -> None:
        self._command("request/set", message)

    def _offer(self, message: Message) -> None:
        self._command("offer/set", message)

    def _override(self, message: Message) -> None:
        self._command(f"override/{from_level(message.topic.split('/')[-2])}/set", message)

    def _alarm(self, message: Message) -> None:
        self._command(f"alarm/{from_level(message.topic.split('/')[-2])}/set", message)

    def _command(self, topic: str, message: Message) -> None:
        command = Command(topic, message.payload, "mqtt", message.retained, message.oversized)
        self._post(command, message)

    def _forecast(self, message: Message) -> None:
        if message.oversized:
            self._refuse_forecast(message, f"it is longer than {MOST_BYTES:,} bytes")
        elif message.payload:  # an empty one only clears what the broker retains
            try:
                series = parse_forecast(message.payload, self.plant.zone, self.plant.control.step)
            except InputError as error:
                self._refuse_forecast(message, str(error))
            else:
                self._post(ForecastUpdate(from_level(message.topic.split("/")[-1]), series), message)

    def _refuse_forecast(self, message: Message, reason: str) -> None:
        log.warning("The forecast on %r is refused: %s", message.topic, reason)
        self._publish("reply", refusal(message.topic, reason))

    def _post(self, item: Command | ForecastUpdate, message: Message) -> None:
        def answer(reply: Future[Reply]) -> None:
            self._publish("reply", reply.result() | {"topic": message.topic})

        item.reply.add_done_callback(answer)
        self._inbox.put(item)

    def _publish(self, topic: str, payload: Mapping[str, Any] | None, retain: bool = False) -> None:
        if self._link:
            self._link.publish(
                self._link.topic(topic), "" if payload is None else json.dumps(payload), retain
            )
