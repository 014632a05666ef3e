"""Tells the market what each poll has found. The market answers only through the books."""

from stoker.controller.billing.books import Books
from stoker.controller.forecast.forecaster import Forecaster
from stoker.controller.loop.dispatch.proposals import HoldLast, PlanStep, Proposal
from stoker.controller.loop.last_poll import Dispatch
from stoker.controller.loop.poll_inputs import PollInputs
from stoker.controller.loop.selection.triggers import ReplanScheduler
from stoker.controller.market.call_offs import Signal
from stoker.controller.market.enquiries import LoopState
from stoker.controller.market.participant import MarketParticipant
from stoker.controller.plant.plant import Plant
from stoker.controller.plant.quantities import SITE


class MarketLink:
    """The two places in a poll at which the loop and the market meet."""

    def __init__(self, plant: Plant, books: Books, forecaster: Forecaster, has_plans: bool) -> None:
        self.participant, self._has_plans = MarketParticipant(plant, books, forecaster.given), has_plans
        self._obligations = self.participant.obligations
        self._grid = plant.market.grid if plant.market else ""
        self._points = {key: f"{self._grid}.{key}" for key in (plant.market.points if plant.market else ())}

    def before_selection(self, poll: PollInputs, planning: ReplanScheduler) -> object:
        """Takes in the call-offs. Returns the obligations that a plan must know."""
        if self._points:
            values, times = poll.measured.values, poll.measured.times
            signals = {key: Signal(values[p], times[p]) for key, p in self._points.items() if p in values}
            exchange = sum(poll.estimate.flows[self._grid].values())
            self.participant.hear(poll.time, signals, poll.step.values[SITE], planning.plan, exchange)
        if self._grid and self.participant.obligations != self._obligations:
            self._obligations = self.participant.obligations
            planning.reconsider()  # the last plan's starts and stops were made for other obligations
        return self._obligations

    def after_dispatch(
        self,
        poll: PollInputs,
        planning: ReplanScheduler,
        hindrance: str,
        proposal: Proposal | None,
        dispatch: Dispatch,
    ) -> float:
        """Lets the market declare, cost and settle. Returns the money that it has billed."""
        if not self._grid:
            return 0.0
        if not isinstance(proposal, HoldLast):  # the first plan is moments away
            step = proposal if isinstance(proposal, PlanStep) else None
            in_force = LoopState(poll.mode, step.plan, step.inputs) if step else LoopState(poll.mode)
            self.participant.report_available(poll.time, poll.step.values[SITE], in_force, dispatch.headroom)
        if hindrance or planning.is_busy or not self._has_plans:
            latest = LoopState(poll.mode, has_failed=bool(hindrance) or not self._has_plans)
        else:
            latest = LoopState(poll.mode, planning.plan, planning.inputs)
        return self.participant.keep_up(poll.time, latest)
