"""Tells the webhook, mailboxes and chat services of alarms, and repeats an urgent one that nobody answers."""

from collections.abc import Mapping, Sequence
from typing import Any

from stoker.adapters.notices import NoticeSender
from stoker.adapters.webhook import Webhook
from stoker.controller.loop.alarm_catalogue import guidance
from stoker.controller.plant.plant import Plant
from stoker.controller.timeline import iso_time, local_time
from stoker.output import printable


class AlarmNotifier:
    """No method but `reconfigure` and `close` waits for anything."""

    def __init__(self, plant: Plant) -> None:
        self._webhook: Webhook | None = None
        self._senders: dict[str, NoticeSender] = {}
        self._settings: object = None
        self._active: dict[str, tuple[float, int]] = {}  # its start, and how often it has been sent
        self._sent_at: dict[str, float] = {}
        self._shelved: set[str] = set()
        self.reconfigure(plant)

    def reconfigure(self, plant: Plant) -> None:
        self._plant, connections = plant, plant.connections
        if self._settings != (settings := (connections.webhook, connections.notices)):
            self.close()
            self._webhook = Webhook(connections.webhook) if connections.webhook else None
            self._senders = {name: NoticeSender(name, target) for name, target in connections.notices.items()}
            self._settings = settings

    def problems(self) -> dict[str, str | None]:
        of_senders = {f"notices:{name}": sender.problem for name, sender in self._senders.items()}
        return {"webhook": self._webhook.problem if self._webhook else None} | of_senders

    def follow(self, alarms: Sequence[Mapping[str, Any]], now: float) -> None:
        """`alarms` are those of `state`. Call it at each poll, before `raised` and `cleared`."""
        self._shelved = {alarm["name"] for alarm in alarms if alarm["shelved_until"]}
        for alarm in alarms:
            name = alarm["name"]
            if name not in self._active or name in self._shelved or alarm["acknowledged"]:
                continue
            waited = now - self._sent_at[name] if name in self._sent_at else None
            if waited is None or (
                alarm["priority"] == "urgent" and not 0 <= waited < self._plant.alarms.repeat_after
            ):
                self._announce(name, alarm["cause"], now)

    def raised(self, name: str, cause: str, since: float, now: float) -> None:
        """A shelved one is announced when its shelf ends, if it still stands then."""
        self._active[name] = since, 0
        self._sent_at.pop(name, None)
        if name not in self._shelved:
            self._announce(name, cause, now)

    def cleared(self, name: str, cause: str, since: float, now: float) -> None:
        """Only to those who may have heard of it."""
        _, times_sent = self._active.pop(name, (since, 1))
        self._sent_at.pop(name, None)
        if times_sent:
            self._send("cleared", name, cause, since, now)

    def close(self) -> None:
        for outlet in (self._webhook, *self._senders.values()):
            if outlet:
                outlet.close()

    def _announce(self, name: str, cause: str, now: float) -> None:
        since, times_sent = self._active[name]
        self._active[name], self._sent_at[name] = (since, times_sent + 1), now
        self._send("raised", name, cause, since, now, repeat=times_sent)

    def _send(self, event: str, name: str, cause: str, since: float, now: float, repeat: int = 0) -> None:
        site, zone = self._plant.site.name, self._plant.zone
        priority, title, action = guidance(name, self._plant.alarms.priorities)
        if self._webhook:
            text = one_line(f"{site}: Alarm {'not acknowledged' if repeat else event}: {name}: {cause}")
            times = {"since": iso_time(since, zone), "time": iso_time(now, zone)}
            facts = {"site": site, "event": event, "name": name, "cause": cause, **times, "text": text}
            self._webhook.send(facts | {"priority": priority, "action": action, "repeat": repeat})
        if event == "cleared":
            heading, body = "Over", f"It ended on {local_time(now, zone):%a %d %b at %H:%M}."
        else:
            heading = (
                "Urgent alarm" if priority == "urgent" else f"Alarm, {priority} priority"
            ) + ", still not acknowledged" * bool(repeat)
            body = (
                f"{one_line(cause)}.\nSince {local_time(since, zone):%a %d %b %H:%M}.\nWhat to do: {action}"
            )
        for sender in self._senders.values():
            sender.send(one_line(f"{site}: {heading}: {title}"), body, priority)


def one_line(text: str) -> str:
    return printable(" ".join(text.split()))
