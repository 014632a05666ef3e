"""All that selection and dispatch know at one poll."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from stoker.controller.loop.estimation.estimate import PlantEstimate
from stoker.controller.loop.inputs.current_step import CurrentStep
from stoker.controller.loop.inputs.measurements import Measurements
from stoker.controller.loop.last_poll import LastPoll
from stoker.controller.loop.saved_state import Mode, Override
from stoker.controller.loop.supervision.availability import Availability
from stoker.controller.loop.topology import Topology


@dataclass(frozen=True, slots=True)
class PollInputs:
    """The results of the earlier stages, with the operator's mode and overrides."""

    topology: Topology
    time: float
    step: CurrentStep
    measured: Measurements
    estimate: PlantEstimate
    availability: Availability
    last: LastPoll
    mode: Mode
    overrides: Mapping[str, Override]
    bookings: Mapping[str, tuple[Override, ...]] = field(default_factory=dict)
