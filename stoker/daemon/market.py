"""The bill and the market, as the outside world hears of them."""

from dataclasses import dataclass, field

from stoker.adapters.flex_requests import read_request
from stoker.adapters.state_payloads import live_bill_json
from stoker.controller.billing.statement import exchange_json, promise_json
from stoker.controller.loop.controller import Controller
from stoker.controller.loop.selection.trader import PendingRequest
from stoker.controller.plant.plant import Plant
from stoker.daemon.events import EventLog
from stoker.daemon.inbox import Command
from stoker.daemon.mqtt_api import MqttApi


@dataclass
class MarketPublisher:
    """Publishes the bill, the declared schedule and the answers to requests."""

    plant: Plant
    controller: Controller
    topics: MqttApi
    journal: EventLog
    _open: list[tuple[Command, PendingRequest]] = field(default_factory=list)
    _published: object = None

    def enquire(self, command: Command, now: float) -> None:
        request = read_request(command.payload, self.plant, now, command.retained, command.oversized)
        self._open.append((command, self.controller.enquire(*request, now)))

    def report(self, now: float) -> None:
        """After the state is saved, so that nothing is promised that a restart could forget."""
        books, zone = self.controller.books, self.plant.zone
        if self.plant.market and self._published != (books.declared, books.promises):
            self._published = books.declared, books.promises
            declared = exchange_json(books.declared[-1], zone) if books.declared else None
            self.topics.market(declared, [promise_json(promise, zone) for promise in books.promises])
        for command, enquiry in self._open:
            if enquiry.reply:
                self.journal.command(command, enquiry.reply, now)
                command.reply.set_result(enquiry.reply)
        self._open = [(command, enquiry) for command, enquiry in self._open if not enquiry.reply]

    def bill(self, now: float) -> None:
        bill = live_bill_json(self.controller)
        self.topics.bill(bill)
        self.journal.bill(bill, now)

    def close(self, now: float) -> None:
        for _, enquiry in self._open:
            if not enquiry.reply:
                enquiry.answer(False, "Stoker stopped or read its plant file again before it was costed")
        self.report(now)
