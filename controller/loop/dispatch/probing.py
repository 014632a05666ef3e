"""How fast a source's limit is raised into the room of a store that follows a setpoint.

Where nothing may be exported, the limit and the battery's setpoint hold each other down: the source cannot
give more until the battery takes more, and the battery is not told to until the source is seen to give it.
"""

from stoker.controller.loop.inputs.current_step import CurrentStep
from stoker.controller.loop.topology import Topology
from stoker.controller.timeline import MINUTE

FULL_SWEEP = 2 * MINUTE


def probe_step(topology: Topology, present: CurrentStep, name: str, measured: float) -> float:
    """kW for one poll. For that long, so much may be bought in vain, or exported past the limit."""
    peak = max(float(present.profiles[name]["power"].max()), measured)
    return 2 * peak * min(topology.control.poll / FULL_SWEEP, 1.0)
