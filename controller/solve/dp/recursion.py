"""Bellman's recursion on a grid of levels, and the way forward along it.

    to go(step, state, level) = least over commitment and flow of
        switching + stage cost(flow) + to go(step + 1, state', level')

The flows tried are the corners of the stage cost, and those that end on nearby levels or at either limit.
"""

from dataclasses import dataclass

import numpy as np

from stoker.controller.plant.units.store import Store
from stoker.controller.solve.dp.commitment_states import CommitmentStates
from stoker.controller.solve.dp.stages import StageCosts
from stoker.controller.timeline import Floats, Ints

LEVELS = 41
MOVES = np.array([-LEVELS, -8, -3, -1, 0, 1, 3, 8, LEVELS]) / (LEVELS - 1)  # of the store's usable range
IMPOSSIBLE = 1e15  # finite, so that it can be interpolated
EDGE = 1e-9


@dataclass(frozen=True)
class Recursion:
    """The backward recursion over a grid of levels, and the forward pass along it."""

    store: Store
    memory: CommitmentStates
    states: Ints  # with `ways`: each pair of a state and a commitment that fits it, ordered by state
    ways: Ints
    soc: Floats  # the grid
    least: float  # the level below which it is not discharged

    def back(self, stages: StageCosts, hours: Floats, to_go: Floats) -> list[Floats]:
        """The cost to go before each of these steps and after the last, by state and level."""
        firsts, values = np.flatnonzero(np.diff(self.states, prepend=-1)), [to_go]
        for step in reversed(range(len(hours))):
            totals, _ = self._tries(stages, step, hours[step], self.soc, values[-1])
            by_state = np.minimum.reduceat(totals.min(axis=2), firsts)
            choices = by_state[self.memory.successors] + self.memory.switching[:, :, None]
            values.append(np.minimum(choices.min(axis=1), IMPOSSIBLE))
        return values[::-1]

    def forward(
        self, stages: StageCosts, hours: Floats, values: list[Floats], state: int, soc: float
    ) -> tuple[Ints, int, float]:
        """The commitment of each step, and the state and level at the end."""
        chosen = np.zeros(len(hours), dtype=np.int64)
        for step in range(len(hours)):
            totals, after = self._tries(stages, step, hours[step], np.array([soc]), values[step + 1])
            switching = np.full(len(self.memory.running), np.inf)
            switching[self.memory.successors[state]] = self.memory.switching[state]
            pair, flow = np.unravel_index(
                (totals[:, 0] + switching[self.states, None]).argmin(), totals[:, 0].shape
            )
            chosen[step], state, soc = (
                self.ways[pair],
                int(self.states[pair]),
                float(after[self.ways[pair], 0, flow]),
            )
        return chosen, state, soc

    def _tries(
        self, stages: StageCosts, step: int, hours: float, soc: Floats, to_go: Floats
    ) -> tuple[Floats, Floats]:
        """The total by pair, level and flow; and the level after, by commitment, level and flow."""
        store, corners, costs = self.store, stages.discharge[step], np.minimum(stages.cost[step], IMPOSSIBLE)
        idle = (soc * (1 - store.loss_per_hour) ** hours)[:, None]
        bottom, top = np.minimum(idle, self.least), np.maximum(idle, store.max_soc)
        ends = np.clip(idle + MOVES * (self.soc[-1] - self.soc[0]), bottom, top)
        drawn = (idle - ends) * store.capacity / hours
        moves = np.where(drawn > 0, drawn * store.discharge_efficiency, drawn / store.charge_efficiency)
        at_corners = np.where(
            corners > 0, corners / store.discharge_efficiency, corners * store.charge_efficiency
        )
        reached = idle - at_corners[:, None, :] * hours / store.capacity

        inside = (reached >= bottom - EDGE) & (reached <= top + EDGE)
        wear = store.energy_cost * hours
        cornered = np.where(inside, (costs + wear * corners.clip(min=0))[:, None, :], IMPOSSIBLE)
        cost = np.concatenate(
            [cornered, _between_corners(corners, costs, moves) + wear * moves.clip(min=0)], axis=2
        )
        after = np.concatenate([reached, np.broadcast_to(ends, (len(corners), *ends.shape))], axis=2)

        place = ((after - self.soc[0]) / max(self.soc[-1] - self.soc[0], EDGE)).clip(0, 1 - EDGE) * (
            LEVELS - 1
        )
        cell = place.astype(np.int64)
        flat = cell[self.ways] + LEVELS * self.states[:, None, None]
        rise = np.diff(to_go, axis=1, append=0.0)
        return cost[self.ways] + to_go.take(flat) + (place - cell)[self.ways] * rise.take(flat), after


def _between_corners(corners: Floats, costs: Floats, flows: Floats) -> Floats:
    """Each commitment's stage cost at these flows. One interpolation serves all, laid end to end."""
    width = 2 * max(np.abs(corners).max(), np.abs(flows).max()) + 1
    offsets = width * np.arange(len(corners))[:, None]
    found = np.interp(
        flows + offsets[:, :, None], (corners[:, ::-1] + offsets).ravel(), costs[:, ::-1].ravel()
    )
    inside = (flows >= corners[:, -1, None, None] - 1e-6) & (flows <= corners[:, 0, None, None] + 1e-6)
    return np.where(inside, found, IMPOSSIBLE)
