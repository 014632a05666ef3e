"""What happened goes to the log, to InfluxDB and, if it is an alarm, to the webhook."""

import logging
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from stoker.adapters.webhook import Webhook
from stoker.controller.loop.controller import Controller, Decision
from stoker.controller.plan import Plan
from stoker.controller.plant.plant import Plant
from stoker.controller.plant.wiring import is_written, split_point
from stoker.controller.timeline import iso_time, step_start
from stoker.daemon.inbox import Command, Reply, SolverAnswer
from stoker.output import printable

if TYPE_CHECKING:
    from stoker.adapters.influx.history import HistoryWriter

log = logging.getLogger(__name__)

Fields = Mapping[str, float | bool | str | None]
TICK = 0.002  # seconds between events of one instant, which would otherwise overwrite each other


class EventLog:
    """No method but `close` waits for anything."""

    def __init__(self, plant: Plant, state_folder: Path) -> None:
        self._folder, self._last_event = state_folder, 0.0
        self._history: HistoryWriter | None = None
        self._webhook: Webhook | None = None
        self._settings: object = None
        self.reconfigure(plant)

    def reconfigure(self, plant: Plant) -> None:
        """Follows a changed plant file."""
        database, webhook = plant.connections.influxdb, plant.connections.webhook
        if self._settings == (plant.site, database, webhook):
            return
        self.close()  # first: two writers would share one spool
        self._history = self._webhook = self._settings = None
        self._site, self._zone = plant.site.name, plant.zone
        if database:
            from stoker.adapters.influx import history  # its client takes long to load

            self._history = history.HistoryWriter(database, self._folder / "spool")
        self._webhook = Webhook(webhook) if webhook else None
        self._settings = plant.site, database, webhook

    def alarms(self) -> dict[str, str | None]:
        return {
            "database": self._history.problem if self._history else None,
            "webhook": self._webhook.problem if self._webhook else None,
        }

    def sample(self, controller: Controller, decision: Decision, now: float) -> None:
        if not self._history:
            return
        for point, value in controller.measured.items():
            if not is_written(point):
                unit, name = split_point(point)
                self._record("measurement", {"unit": unit, "point": name}, {"value": value}, now)
        for unit, order in decision.orders.items():
            fields = {"run": order.run, "setpoint": order.setpoint, "mode": order.mode}
            self._record("setpoint", {"unit": unit}, fields, now)
        state: Fields = {"mode": decision.mode, "source": decision.source, "alarms": len(controller.alarms)}
        self._record("state", {}, state, now)
        self._record("cost", {}, {"total": controller.cost, "today": controller.cost_today}, now)
        for rule, standing in controller.yearly().items():
            for what, figures in standing["conditions"].items():
                tags = {"rule": rule, "condition": what}
                self._record("yearly", tags, figures | {"on_course": standing["on_course"]}, now)

    def alarm(self, name: str, cause: str, since: float, now: float, *, raised: bool) -> None:
        event = "raised" if raised else "cleared"
        text = _one_line(f"Alarm {event}: {name}: {cause}")
        log.log(logging.WARNING if raised else logging.INFO, "%s", text)
        self._record("alarm", {"alarm": name}, {"raised": raised, "cause": cause}, self._event_time(now))
        if self._webhook:
            times = {"since": iso_time(since, self._zone), "time": iso_time(now, self._zone)}
            facts = {"site": self._site, "event": event, "name": name, "cause": cause, **times}
            self._webhook.send({**facts, "text": f"{self._site}: {text}"})

    def command(self, command: Command, reply: Reply, now: float) -> None:
        topic, payload = command.topic[:200], command.payload[:200].decode(errors="replace")
        verdict = "accepted" if reply["accepted"] else "refused"
        reason = reply["reason"] or ""
        log.info("%s", _one_line(f"Command from {command.who} on {topic}: {payload} was {verdict}. {reason}"))
        fields = {"topic": topic, "payload": payload, "who": command.who, "reason": reason}
        self._record("command", {}, {**fields, "accepted": reply["accepted"]}, self._event_time(now))

    def solve(self, answer: SolverAnswer, taken: bool, now: float) -> None:
        fields: dict[str, float | bool | str | None] = {"seconds": answer.seconds, "taken": taken}
        if isinstance(plan := answer.outcome, Plan):
            fields |= {"status": plan.status, "solve_seconds": plan.solve_seconds, "gap": plan.gap}
            fields |= {"cost": plan.cost, "shortfall_kwh": sum(short.kwh for short in plan.shortfalls)}
        else:
            fields |= {"status": "failed", "cause": plan}
        search = "thorough" if answer.request.thorough else "urgent"
        self._record("solve", {"search": search}, fields, self._event_time(now))

    def plan(self, plan: Plan) -> None:
        """Stamped with each step's start, so that a newer plan overwrites an older one."""
        if not self._history:
            return
        timeline = plan.timeline
        starts = [step_start(timeline.start, timeline.step, timeline.zone), *timeline.starts[1:].tolist()]
        for unit, schedule in plan.units.items():
            columns = {f"flow_{bus}": kw for bus, kw in schedule.flows.items()}
            further = {"running": schedule.running, "output": schedule.output, "soc": schedule.soc}
            listed = {
                key: values.tolist() for key, values in (columns | further).items() if values is not None
            }
            for step, start in enumerate(starts):
                self._record("plan", {"unit": unit}, {key: row[step] for key, row in listed.items()}, start)

    def bill(self, bill: Mapping[str, Any], now: float) -> None:
        """`bill` is the payload of its topic."""
        for period in ("month", "year") if self._history else ():
            for unit, items in bill[period]["bill"].items():
                for item, money in items.items():
                    self._record(
                        "bill", {"period": period, "unit": unit, "item": item}, {"money": money}, now
                    )
            for kind in ("metered", "counted", "peaks"):
                for name, value in bill[period][kind].items():
                    self._record(
                        "totals", {"period": period, "kind": kind, "quantity": name}, {"value": value}, now
                    )

    def forecasts(self, errors: Mapping[str, Fields], ages: Mapping[str, float], now: float) -> None:
        for series, seconds in ages.items():
            self._record("forecast_age", {"series": series}, {"seconds": seconds}, now)
        for series, fields in errors.items():
            self._record("forecast_error", {"series": series}, fields, now)

    def close(self) -> None:
        for outlet in (self._history, self._webhook):
            if outlet:
                outlet.close()

    def _record(self, measurement: str, tags: Mapping[str, str], fields: Fields, time: float) -> None:
        if self._history:
            self._history.record(measurement, {"site": self._site, **tags}, fields, time)

    def _event_time(self, now: float) -> float:
        crowded = -TICK < self._last_event - now < 1.0
        self._last_event = self._last_event + TICK if crowded else now
        return self._last_event


def _one_line(text: str) -> str:
    return printable(" ".join(text.split()))
