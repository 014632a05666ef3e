"""What happened goes to the log, the record and InfluxDB, and an alarm also to whoever is to be told."""

import logging
import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from stoker.adapters.commands import sender_of
from stoker.adapters.persistence import StatePersistence
from stoker.adapters.record.entries import Event
from stoker.controller.loop.alarm_catalogue import guidance
from stoker.controller.loop.controller import Controller, Decision
from stoker.controller.plan import Plan
from stoker.controller.plant.plant import Plant
from stoker.controller.plant.wiring import is_written, split_point
from stoker.controller.timeline import step_start
from stoker.daemon.inbox import Command, Reply, SolverAnswer
from stoker.daemon.notifier import AlarmNotifier, one_line
from stoker.hmi.recorder import Recorder
from stoker.hmi.view import View

if TYPE_CHECKING:
    from stoker.adapters.influx.history import HistoryWriter

log = logging.getLogger(__name__)

Fields = Mapping[str, float | bool | str | None]
LONGEST_TEXT = 500
TICK = 0.002  # seconds between events of one instant, which would otherwise overwrite each other


class EventLog:
    """It outlasts a reload. No method but `reconfigure` and `close` waits for anything."""

    def __init__(self, plant: Plant, persistence: StatePersistence) -> None:
        self._folder, self._last_event = persistence.path, 0.0
        self._history: HistoryWriter | None = None
        self._settings: object = None
        self._view: View | None = None
        self._notifier = AlarmNotifier(plant)
        self.reconfigure(plant)
        self.recorder = Recorder(persistence)

    def reconfigure(self, plant: Plant) -> None:
        """Follows a changed plant file."""
        self._plant, database = plant, plant.connections.influxdb
        self._notifier.reconfigure(plant)
        if self._settings == (plant.site, database):
            return
        if self._history:
            self._history.close()  # first: two writers would share one spool
        self._history = self._settings = None
        if database:
            from stoker.adapters.influx import history  # its client takes long to load

            self._history = history.HistoryWriter(database, self._folder / "spool")
        self._settings = plant.site, database

    def alarms(self) -> dict[str, str | None]:
        database = self._history.problem if self._history else None
        return {"database": database, "record": self.recorder.record.problem(), **self._notifier.problems()}

    def observe(self, view: View) -> None:
        """Once for each poll, before its alarms."""
        last, self._view, mode = self._view, view, view.state["mode"]
        if last is None:
            self._note(Event(view.time, "service", f"Stoker started, in {mode} mode", details={"mode": mode}))
        elif mode != last.state["mode"]:
            self._note(
                Event(
                    view.time,
                    "mode",
                    f"The mode changed from {last.state['mode']} to {mode}",
                    details={"mode": mode},
                )
            )
        self._notifier.follow(view.state["alarms"], view.time)
        if view.moment:
            self.recorder.take(view.moment)

    def reloaded(self, problem: str | None, now: float) -> None:
        text = f"The plant file was read again, but {problem}" if problem else "The plant file was reloaded"
        self._note(Event(now, "reload", one_line(text)))

    def after_recording(self, answer: Callable[[], None]) -> None:
        """So that no command is answered and then lost to a crash."""
        self.recorder.record.after_commit(answer)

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
        event, (priority, title, _) = (
            "raised" if raised else "cleared",
            guidance(name, self._plant.alarms.priorities),
        )
        log.log(
            logging.WARNING if raised else logging.INFO, "%s", one_line(f"Alarm {event}: {name}: {cause}")
        )
        self._record("alarm", {"alarm": name}, {"raised": raised, "cause": cause}, self._event_time(now))
        text = f"Alarm, {priority} priority: {title} ({cause})" if raised else f"Alarm over: {title}"
        details = {"name": name, "state": event, "cause": cause[:LONGEST_TEXT], "priority": priority}
        self._note(Event(now, "alarm", one_line(text), self._unit(name.partition(":")[2]), details=details))
        (self._notifier.raised if raised else self._notifier.cleared)(name, cause, since, now)

    def command(self, command: Command, reply: Reply, now: float) -> None:
        topic, payload = command.topic[:200], command.payload[:200].decode(errors="replace")
        verdict = "accepted" if reply["accepted"] else "refused"
        reason = reply["reason"] or ""
        log.info("%s", one_line(f"Command from {command.who} on {topic}: {payload} was {verdict}. {reason}"))
        subject = re.sub(r"^(override|alarm)/|/set$", "", topic)
        text = f"{verdict.capitalize()}: {reason}" + f" ({subject})" * (
            subject.rpartition(":")[2] not in reason
        )
        # `accepted` comes first: the record tells refusals by it
        details = {
            "accepted": reply["accepted"],
            "topic": topic,
            "payload": payload,
            "command_id": reply["id"],
        }
        self._note(
            Event(
                now,
                "command",
                one_line(text),
                self._unit(subject),
                sender_of(command.payload, command.who),
                details,
            )
        )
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
        if self._view:
            self._note(Event(self._view.time, "service", "Stoker stopped"))
        for outlet in (self.recorder, self._history, self._notifier):
            if outlet:
                outlet.close()

    def _unit(self, name: str) -> str | None:
        return name if name in self._plant.machines else None

    def _note(self, event: Event) -> None:
        self.recorder.record.add(replace(event, text=event.text[:LONGEST_TEXT]))

    def _record(self, measurement: str, tags: Mapping[str, str], fields: Fields, time: float) -> None:
        if self._history:
            self._history.record(measurement, {"site": self._plant.site.name, **tags}, fields, time)

    def _event_time(self, now: float) -> float:
        crowded = -TICK < self._last_event - now < 1.0
        self._last_event = self._last_event + TICK if crowded else now
        return self._last_event
