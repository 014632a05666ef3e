"""How a demo ends: its cost beside that of the best rule over the same time."""

from dataclasses import dataclass, replace
from typing import Any, Self

from rich.console import Group, RenderableType
from rich.table import Table
from rich.text import Text

from stoker.controller.loop.rules.policies import rival_policies
from stoker.controller.timeline import HOUR
from stoker.demo.runner import DemoResult
from stoker.demo.scenario import DemoScenario
from stoker.output import printable
from stoker.sim.backtest import backtest
from stoker.sim.result import Result
from stoker.sim.simulator import Simulator


@dataclass(frozen=True)
class DemoSummary:
    """A demo's cost beside its baseline's."""

    stoker: Result
    heat_led: Result
    best_rule: Result
    synthetic: tuple[str, ...]
    hours_out_of_control: float = 0.0  # in shadow or safe mode

    @classmethod
    def of(cls, scene: DemoScenario, simulator: Simulator, tally: DemoResult) -> Self:
        """Both runs have the same steps, and value what is left in stores at the same prices."""
        runs = {
            policy: backtest(scene.plant, scene.series, scene.start, simulator.now, policy, truth=scene.truth)
            for policy in dict.fromkeys(["heat-led", *rival_policies(scene.plant)])
        }
        heat_led = runs["heat-led"]
        stoker = replace(
            heat_led,
            simulator=simulator,
            policy="mpc",
            replan_seconds=tally.replan_seconds,
            failed_plans=tally.failed_plans,
        )
        return cls(
            stoker,
            heat_led,
            min(runs.values(), key=Result.rank),
            scene.synthetic,
            tally.seconds_out_of_control / HOUR,
        )

    @property
    def saving(self) -> float:
        """Against heat-led control."""
        return self.heat_led.net_cost - self.stoker.net_cost

    @property
    def saving_on_best_rule(self) -> float:
        return self.best_rule.net_cost - self.stoker.net_cost

    def as_json(self) -> dict[str, Any]:
        return self.stoker.as_json() | {
            "heat_led_cost": round(self.heat_led.cost, 6),
            "heat_led_net_cost": round(self.heat_led.net_cost, 6),
            "saving": round(self.saving, 6),
            "best_rule": self.best_rule.policy,
            "best_rule_net_cost": round(self.best_rule.net_cost, 6),
            "saving_on_best_rule": round(self.saving_on_best_rule, 6),
            "hours_out_of_control": round(self.hours_out_of_control, 3),
            "synthetic": list(self.synthetic),
        }

    def __rich__(self) -> RenderableType:
        rules = [self.best_rule, *[self.heat_led] * (self.best_rule is not self.heat_led)]
        runs, currency = (self.stoker, *rules), printable(self.stoker.simulator.plant.site.currency)
        table = Table(box=None, pad_edge=False)
        table.add_column()
        for heading in ("Stoker", *(rule.policy for rule in rules)):
            table.add_column(heading, justify="right")
        table.add_row(Text(f"Paid, {currency}"), *(f"{run.cost:,.2f}" for run in runs))
        table.add_row("Taken from stores", *(f"{0.0 - run.stored_worth:+,.2f}" for run in runs))
        table.add_row(Text(f"Cost, {currency}"), *(f"{run.net_cost:,.2f}" for run in runs), style="bold")
        table.add_row("Starts", *(str(sum(run.simulator.starts.values())) for run in runs))
        table.add_row("Unserved, kWh", *(f"{run.unserved_kwh:,.0f}" for run in runs))
        return Group(table, "", self._conclusion(currency), *self._notes())

    def _conclusion(self, currency: str) -> Text:
        if self.hours_out_of_control:
            words = (
                f"Stoker was not in control for {self.hours_out_of_control:,.1f} h, so this is no comparison."
            )
            return Text(words, "bold yellow")
        baseline, saving = self.best_rule.net_cost, self.saving_on_best_rule
        share = f" ({abs(saving) / baseline:.1%})" if baseline > 0 else ""
        side, colour = ("less", "green") if saving >= 0 else ("more", "yellow")
        words = f"Stoker cost {abs(saving):,.2f} {currency}{share} {side} than the best rule"
        return Text(f"{words}, {self.best_rule.policy}.", f"bold {colour}")

    def _notes(self) -> list[Text]:
        notes = ["The plant is simulated, and its forecasts were perfect."]
        if self.synthetic:
            notes.append(f"Synthetic series: {', '.join(self.synthetic)}.")
        return [Text(note, "dim") for note in notes]
