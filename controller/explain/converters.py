"""Why an engine, a boiler or a heat pump runs or rests."""

from collections.abc import Iterator
from math import inf, isfinite, isnan

from stoker.controller.explain.marginal_prices import SAME_PRICE, SLIVER, MarginalPrices, cost_of
from stoker.controller.explain.words import Sentence, Words, doing, is_running, kw, lasting
from stoker.controller.loop.status import LoopStatus
from stoker.controller.plant.operating_map import OperatingPoint
from stoker.controller.timeline import HOUR, INSTANT

LEAST_MONEY = 0.005


def explain_converter(name: str, moment: LoopStatus, market: MarginalPrices, words: Words) -> Sentence:
    running, planned = is_running(name, moment), market.plan.units[name].running
    assert planned is not None
    reasons = (_WhyOn if running else _WhyOff)(name, moment, market, words)
    if running != planned[market.step]:
        if moment.topology.converters[name].switches and reasons.is_about_to_follow():
            return Sentence("Stopping" if running else "Starting", "the plan has it do so now")
        return Sentence(doing(name, moment), next(reasons.against_the_plan()))
    what, until = doing(name, moment), words.until(market.change_of(planned))
    return Sentence(lasting(what, until), next(reasons.as_planned()))


class _Why:
    """Each method yields the reasons that hold, the weightiest first."""

    def __init__(self, name: str, moment: LoopStatus, market: MarginalPrices, words: Words) -> None:
        self._name, self._moment, self._market, self._words = name, moment, market, words
        self._unit, self._state = moment.topology.converters[name], moment.carried.units[name]

    def is_about_to_follow(self) -> bool:
        """At the start of a step the machines stay as they are, for the moments until its plan is ready."""
        control, waited = self._moment.topology.control, self._moment.time - self._moment.present.start
        is_held = any(self._limits()) or any(self._minimum_time())
        return self._market.step > 0 and not is_held and waited <= control.patience + 2 * control.poll

    def against_the_plan(self) -> Iterator[str]:
        yield from self._limits()
        yield from self._minimum_time()
        yield "Stoker departs from the plan, to suit the load and the limits as they really are"

    def as_planned(self) -> Iterator[str]:
        yield from self._limits()
        hold = self._market.inputs.holds.get(self._name)
        if hold and self._market.start < hold.until:
            yield "it was held when the plan was made, and a new plan is on its way"
        owners = (self._name, self._moment.topology.entry_of[self._name])
        is_counted = any(
            quantity.rpartition(".")[0] in owners for quantity in self._moment.topology.plant.metered
        )
        for reason in self._economy():
            yield reason + "; tariffs and rules on its totals count too" * is_counted
        yield "the plan found no cheaper way over its whole horizon"

    def _limits(self) -> Iterator[str]:
        raise NotImplementedError

    def _economy(self) -> Iterator[str]:
        raise NotImplementedError

    def _minimum_time(self) -> Iterator[str]:
        free_at = self._moment.free_at[self._name]
        if self._moment.time < free_at - INSTANT and self._state.running == is_running(
            self._name, self._moment
        ):
            which = "run" if self._state.running else "rest"
            yield f"its minimum {which} lasts until {self._words.clock(free_at)}"

    def _spell(self) -> list[MarginalPrices]:
        """The steps until it next starts or stops."""
        running = self._market.plan.units[self._name].running
        assert running is not None
        return list(self._market.onward(self._market.change_of(running) or inf))


class _WhyOff(_Why):
    def _limits(self) -> Iterator[str]:
        if not self._moment.present.values[self._name]["available"]:
            yield "it is not available, or under maintenance"
        most = self._unit.max_starts_per_day
        if most is not None and self._state.counted("starts", self._moment.present.day) >= most:
            yield f"it has had all its starts for today ({most})"

    def _economy(self) -> Iterator[str]:
        name, market = self._name, self._market
        if not (duties := market.duties(name)):
            yield "it can give nothing in this weather"
        best = max(duties, key=lambda duty: market.margin(name, duty) / duty.output)
        gain = market.margin(name, best) / best.output
        yield from self._no_use()
        if gain < -SAME_PRICE:
            yield self._dearer(best)
        yield from self._minimum_time()
        yield from self._no_room()
        if abs(gain) <= SAME_PRICE:
            yield f"other units cover the {market.main_bus(name, best)} for no more than it would cost"
        if not isnan(gain):
            yield from self._poor_outlet(duties, best)
            yield from self._short_gain()

    def _no_use(self) -> Iterator[str]:
        market, buses = self._market, sorted(self._moment.topology.gives[self._name])
        if all(
            market.use(b) + market.space(b, market.hours) < SLIVER and not market.outlet(b) for b in buses
        ):
            yield f"no {' or '.join(buses)} is needed"

    def _dearer(self, duty: OperatingPoint) -> str:
        market, bus = self._market, self._market.main_bus(self._name, duty)
        prices = self._words.against(market.price(bus), market.making_cost(self._name, duty, bus))
        is_bought = bool(market.topology.grids_on[bus])
        return f"{bus} is cheaper {'than making it' if is_bought else 'from other units'} ({prices})"

    def _no_room(self) -> Iterator[str]:
        """Even at its least, over its shortest run, with every other machine off."""
        market, ratings = self._market, self._market.ratings(self._name)
        steps = list(market.onward(market.start + self._unit.min_up))
        for bus in sorted(market.topology.gives[self._name]):
            least, hours, used = min(rating.least.get(bus, 0.0) for rating in ratings), 0.0, 0.0
            for step in steps if market.outlet(bus) is None else ():
                hours, used = hours + step.hours, used + step.use(bus) * step.hours
                if least * hours > used + market.space(bus, hours) + SLIVER:
                    yield f"even its least {bus}, {kw(least)}, is more than can be used or stored"

    def _poor_outlet(self, duties: list[OperatingPoint], best: OperatingPoint) -> Iterator[str]:
        """It would pay if all that it makes were worth as much as the first kWh."""
        market = self._market
        if all(market.margin(self._name, duty, self._with_surplus(duty)) < 0 for duty in duties):
            for bus in self._with_surplus(best):
                fate = (
                    f"fetch only {self._words.price(price)}" if (price := market.outlet(bus)) else "be lost"
                )
                yield f"the site needs only {kw(market.use(bus))} of {bus}, and the rest would {fate}"

    def _with_surplus(self, duty: OperatingPoint) -> dict[str, float]:
        """The worth of each output of which a part would have to be sold for less, or dumped."""
        market, worths = self._market, {}
        for bus, given in duty.flows.items():
            usable, outlet = (
                market.use(bus) + market.space(bus, market.hours) / market.hours,
                market.outlet(bus),
            )
            if given > usable and outlet is not None and outlet < market.price(bus) - SAME_PRICE:
                worths[bus] = usable * market.price(bus) + (given - usable) * outlet
        return worths

    def _short_gain(self) -> Iterator[str]:
        """The most that a run from now could gain, if it is to be a run of its own."""
        spell, unit, words = self._spell(), self._unit, self._words
        if self._state.running or not unit.switches:
            return
        joins_the_next = spell[-1].step + 1 < len(self._market.plan.timeline)
        gain, best, hours = 0.0, -inf, 0.0
        for step in spell:
            gain, hours = gain + step.best_margin(self._name) * step.hours, hours + step.hours
            if hours * HOUR >= unit.min_up - INSTANT or step is spell[-1]:
                best = max(best, gain)
        start = unit.start_kind(self._moment.time - self._state.since).cost
        if not isfinite(gain) or (joins_the_next and gain > 0):
            return
        if best < 0:
            yield "it would pay now, but not over its whole minimum run"
        elif best < start:
            yield f"a run now would gain at most {words.money(best)}, and a start costs {words.money(start)}"


class _WhyOn(_Why):
    def _limits(self) -> Iterator[str]:
        if self._unit.must_run:
            yield "the plant file says that it must run"

    def _economy(self) -> Iterator[str]:
        name, market, words = self._name, self._market, self._words
        duty = market.planned_duty(name)
        if duty.output < SLIVER:
            is_warming = (
                self._moment.time < self._state.since + self._unit.start_kind(self._state.rested).delay
            )
            yield "it is starting up" if is_warming else "it stands by, giving nothing"
        bus, gain = market.main_bus(name, duty), market.margin(name, duty) / duty.output
        if gain > SAME_PRICE:
            prices = words.against(market.making_cost(name, duty, bus), market.price(bus))
            yield f"it makes {bus} for less than that is worth ({prices})"
        if abs(gain) <= SAME_PRICE:
            yield f"it is the cheapest source of the {bus} still needed, at {words.price(market.price(bus))}"
        yield from self._without_it(duty)
        yield from self._minimum_time()
        yield from self._reserve()
        if gain < 0:
            yield from self._bridging()

    def _without_it(self, duty: OperatingPoint) -> Iterator[str]:
        """The price of one more kWh says little of what the whole of a large machine's output is worth."""
        name, market = self._name, self._market
        given = {bus: power for bus, power in duty.flows.items() if power > SLIVER}
        offers = {bus: market.replacements(name, bus) for bus in given}
        if any(isnan(price) for bus in given for price, _ in offers[bus]):
            return
        for bus, power in given.items():
            if sum(most for _, most in offers[bus]) + market.stock(bus) < power - SLIVER:
                yield f"the other units cannot cover the {bus} without it"
        saved = market.margin(name, duty, {bus: cost_of(power, offers[bus]) for bus, power in given.items()})
        if LEAST_MONEY < saved < inf:
            more = self._words.money(saved)
            yield f"getting its {' and '.join(given)} another way would cost {more} more an hour"

    def _reserve(self) -> Iterator[str]:
        market, topology = self._market, self._moment.topology
        for bus in sorted(topology.gives[self._name]):
            if (reserve := topology.plant.buses[bus].reserve) is not None:
                others = [n for n in topology.converters if n != self._name and market.flow(n, bus) > 0]
                ready = sum(max(rating.most.get(bus, 0.0) for rating in market.ratings(n)) for n in others)
                if ready < (1 + reserve) * sum(market.value(n, "power") for n in topology.demands_on[bus]):
                    yield f"the reserve on {bus} needs it"

    def _bridging(self) -> Iterator[str]:
        """It loses money now, to be there when it pays again."""
        name, words, loss = self._name, self._words, 0.0
        for step in self._spell():
            margin = step.margin(name, step.planned_duty(name))
            if margin > 0:
                rest, when = step.start - self._market.start, words.clock(step.start)
                if rest < self._unit.min_down - INSTANT:
                    yield f"it pays again from {when}, too soon for its minimum rest"
                if loss <= (start := self._unit.start_kind(rest).cost):
                    lost, restart = words.money(loss), words.money(start)
                    yield f"running on to {when} loses {lost}, and a new start costs {restart}"
                return
            loss -= margin * step.hours
