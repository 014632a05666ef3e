"""Robust least squares over all balances at once.

    minimise  Σ ρ((measured − modelled) / scatter)  +  Σ ((parameter − believed) / spread)²

An older window may be given less weight.
ρ is Cauchy's loss, so a wild window has next to no weight. Each balance's scatter is estimated from its own
residuals. The standard errors come from the Jacobian at the solution, widened for residuals that follow one
another. They leave out the calibration of the meters themselves.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from math import inf, sqrt

import numpy as np

from stoker.controller.calibration.equations import Equation, usual_size
from stoker.controller.calibration.flows import Values
from stoker.controller.calibration.parameters import FLOWS, Parameter
from stoker.controller.timeline import Bools, Floats

LEAST_WINDOWS = 5  # in which a parameter must play its part
LEAST_SCATTER = 0.005  # of a balance's usual size: no meter is better
NEIGHBOURS = 0.03  # the standard deviation of the difference between two adjacent points' corrections
TUNING = 2.4  # scatters at which a residual has half its weight; 95 % efficient for normal errors
LATEST = 168  # windows that the quick look considers
MOST_ROUNDS = 6
FIRST_SCATTER = 0.02  # of a balance's usual size
MAD_TO_SIGMA = 1.4826
SEARCHED_CHANGE = 2.0  # the search is bounded this far out, only to keep it sane


@dataclass(frozen=True)
class Estimate:
    """A parameter's fitted value, its standard error, and the windows that bear on it."""

    parameter: Parameter
    value: float
    error: float
    windows: int

    @property
    def is_determined(self) -> bool:
        return self.error <= self.parameter.precision(self.value)


def estimate(
    equations: Sequence[Equation], believed: Values, half_life: float = inf
) -> dict[Parameter, Estimate]:
    """Each parameter that appears in the equations. One with too few windows stays as believed.

    A window's weight halves with every `half_life` seconds by which it precedes its balance's last.
    """
    windows: dict[Parameter, int] = {}
    for equation in equations:
        for parameter, weight in equation.weights.items():
            windows[parameter] = windows.get(parameter, 0) + int(_counts(parameter, weight).sum())
    estimates = {p: Estimate(p, believed.get(p, p.filed), inf, count) for p, count in windows.items()}
    for group, free in _groups(equations, [p for p, count in windows.items() if count >= LEAST_WINDOWS]):
        for parameter, value, error in _Problem(group, free, believed, half_life).solve():
            estimates[parameter] = Estimate(parameter, value, error, windows[parameter])
    return estimates


def has_moved(equations: Sequence[Equation], believed: Values) -> bool:
    """A quick look, to spare the search: whether any parameter is a third of its deadband off."""
    for equation in equations:
        residuals = equation.measured - equation.modelled(believed)
        for parameter, weight in equation.weights.items():
            rows = _counts(parameter, weight)
            is_seen = parameter.quantity != "unmetered" and rows.sum() >= LEAST_WINDOWS
            if (
                is_seen
                and abs(np.median((residuals[rows] / weight[rows])[-LATEST:])) > parameter.deadband / 3
            ):
                return True
    return False


def scatter(equation: Equation, values: Values) -> float:
    """kW: a robust standard deviation of the residuals, in the windows in which anything flows."""
    modelled, size = equation.modelled(values), usual_size(equation)
    is_active = np.maximum(np.abs(modelled), np.abs(equation.measured)) >= 0.05 * size
    residuals = np.abs(equation.measured - modelled)[is_active]
    typical = MAD_TO_SIGMA * float(np.median(residuals)) if len(residuals) else 0.0
    return max(typical, LEAST_SCATTER * size, 1e-6)


def _counts(parameter: Parameter, weight: Floats) -> Bools:
    """Passing through an operating point on the way to another says nothing about it."""
    least = {"capacity": 0.01, "loss_per_hour": 0.0, "round_trip_loss": 0.0}.get(parameter.quantity, 0.03)
    return np.asarray(np.abs(weight) > (least if parameter.point is None else 0.2))


def _groups(
    equations: Sequence[Equation], free: Sequence[Parameter]
) -> list[tuple[list[Equation], list[Parameter]]]:
    """The sets of equations that share no parameter, which are solved apart."""
    groups: list[tuple[list[Equation], set[Parameter]]] = []
    for equation in equations:
        if own := equation.weights.keys() & set(free):
            joined = [group for group in groups if group[1] & own]
            groups = [group for group in groups if not group[1] & own]
            groups.append(
                ([equation, *(e for g in joined for e in g[0])], own.union(*(g[1] for g in joined)))
            )
    return [(members, [p for p in free if p in own]) for members, own in groups]


class _Problem:
    """The unknowns are each parameter's distance from its believed value, in spreads."""

    def __init__(
        self, equations: Sequence[Equation], free: Sequence[Parameter], believed: Values, half_life: float
    ) -> None:
        self._equations, self._free, self._believed = equations, free, believed
        self._centre = np.array([believed.get(p, p.filed) for p in free])
        self._spread = np.array([p.spread for p in free])
        smoothness = np.array([*self._smoothness()]).reshape(-1, len(free))
        self._prior = np.vstack([np.eye(len(free)), smoothness])
        from_the_file = (self._centre - [p.filed for p in free]) / self._spread
        self._prior_offset = np.append(np.zeros(len(free)), smoothness @ from_the_file)
        self._measurements = sum(len(equation.measured) for equation in equations)
        self._recency = np.concatenate([0.5 ** ((e.ends[-1] - e.ends) / half_life) for e in equations])
        self._scatters: list[float] = []

    def solve(self) -> Iterator[tuple[Parameter, float, float]]:
        from scipy.optimize import least_squares

        limits = [(-inf, inf) if p.quantity == "unmetered" else p.bounds(SEARCHED_CHANGE) for p in self._free]
        low, high = (np.array(limits).T - self._centre) / self._spread
        x = np.clip(0.0, low + 1e-6, high - 1e-6)
        self._scatters = [FIRST_SCATTER * max(usual_size(equation), 1e-3) for equation in self._equations]
        x = least_squares(self._residuals, x, self._jacobian, (low, high), loss="soft_l1", ftol=1e-3).x
        for turn in range(MOST_ROUNDS):  # from that convex start, the scatters tighten in turns
            scatters = [scatter(equation, self._values(x)) for equation in self._equations]
            if turn and np.allclose(scatters, self._scatters, rtol=0.05):
                break
            self._scatters = scatters
            x = least_squares(self._residuals, x, self._jacobian, (low, high), loss=self._loss, ftol=1e-6).x
        return zip(
            self._free, (self._centre + x * self._spread).tolist(), self._errors(x).tolist(), strict=True
        )

    def _values(self, x: Floats) -> Values:
        fitted = zip(self._free, (self._centre + x * self._spread).tolist(), strict=True)
        return {**self._believed, **dict(fitted)}

    def _smoothness(self) -> Iterator[Floats]:
        """A machine that always runs between two points shows their mean; both are then corrected alike."""
        points = [(place, p) for place, p in enumerate(self._free) if p.quantity in FLOWS]
        points.sort(key=lambda pair: (pair[1].owner, pair[1].mode, pair[1].bus, pair[1].point or 0))
        for (first, a), (second, b) in pairwise(points):
            if (a.owner, a.mode, a.bus) == (b.owner, b.mode, b.bus):
                row = np.zeros(len(self._free))
                row[first], row[second] = a.spread / a.filed, -b.spread / b.filed
                yield row / NEIGHBOURS

    def _residuals(self, x: Floats) -> Floats:
        values = self._values(x)
        pairs = zip(self._equations, self._scatters, strict=True)
        return np.concatenate(
            [
                *((e.modelled(values) - e.measured) / kw for e, kw in pairs),
                self._prior @ x + self._prior_offset,
            ]
        )

    def _jacobian(self, x: Floats) -> Floats:
        values, blocks = self._values(x), []
        for equation, kw in zip(self._equations, self._scatters, strict=True):
            slopes = dict(equation.flow.weights)
            if equation.capacity and equation.loss:
                kwh = values.get(equation.capacity, equation.capacity.filed)
                ratio = equation.capacity.filed / kwh
                slopes = {p: weight * ratio for p, weight in slopes.items()}
                slopes |= {p: -weight for p, weight in equation.loss.weights.items()}
                slopes[equation.capacity] = -equation.flow.value(values) * ratio / kwh
            nothing = np.zeros(len(equation.measured))
            blocks.append(np.column_stack([slopes.get(p, nothing) for p in self._free]) * self._spread / kw)
        return np.vstack([*blocks, self._prior])

    def _loss(self, squares: Floats) -> Floats:
        """ρ and its two derivatives, as SciPy takes them: Cauchy's for the readings, plain for the prior."""
        growth = 1 + squares / TUNING**2
        rho = np.array([TUNING**2 * np.log(growth), 1 / growth, np.zeros(len(squares))])
        rho[0, self._measurements :], rho[1, self._measurements :] = squares[self._measurements :], 1.0
        rho[:, : self._measurements] *= self._recency
        return rho

    def _errors(self, x: Floats) -> Floats:
        residuals = self._residuals(x)
        weights = np.sqrt(self._loss(residuals**2)[1])
        ends = np.cumsum([len(equation.measured) for equation in self._equations]).tolist()
        for first, last in pairwise([0, *ends]):
            weights[first:last] /= _inflation(residuals[first:last].clip(-3, 3))
        weighted = self._jacobian(x) * weights[:, None]
        return np.asarray(np.sqrt(np.diag(np.linalg.inv(weighted.T @ weighted))) * self._spread)


def _inflation(residuals: Floats) -> float:
    """Residuals that follow one another are worth fewer independent ones. They are in scatters."""
    correlation = float(residuals[1:] @ residuals[:-1]) / max(float(residuals @ residuals), len(residuals))
    correlation = min(max(correlation, 0.0), 0.95)
    return sqrt((1 + correlation) / (1 - correlation))
