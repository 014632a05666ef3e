from dataclasses import replace

from stoker.adapters.solver_process import SolverProcess
from stoker.controller.plan_inputs import Restriction
from tests.support.servers import wait_for


class Hasty(SolverProcess):
    """Its quick plans overlook the engine. Its thorough searches are the real ones."""

    def plan(self, request):
        if request.thorough:
            return super().plan(request)
        blinkered = replace(request.inputs, holds={"engine": Restriction(run=False)})
        return replace(super().plan(replace(request, inputs=blinkered)), status="feasible", gap=None)


def test_a_better_plan_from_the_full_search_replaces_the_one_in_force(broker, rig_with):
    rig = rig_with(broker, step="1d", horizon="2d").simulate()
    rig.daemon(solver=Hasty)

    rig.await_write("engine.run", 1)

    better = wait_for(lambda: [plan for plan in rig.messages("plan") if plan["status"] == "optimal"])[0]
    first = rig.messages("plan")[0]
    assert [plan["running"]["engine"][0] for plan in (first, better)] == [False, True]
    assert better["cost"] < first["cost"]
