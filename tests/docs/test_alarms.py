"""The catalogue of alarms, the manual's list of them, and the source that raises them agree."""

import re

from stoker.controller.loop.alarm_catalogue import CATALOGUE
from tests.support.command import CHECKOUT
from tests.support.pages import DOCS

SOURCE = "\n".join(
    path.read_text("utf-8")
    for folder in ("controller", "stoker/daemon")
    for path in (*(CHECKOUT / folder).rglob("*.py"), CHECKOUT / "adapters/persistence.py")
    if path.name != "alarm_catalogue.py"
)
RAISED = (
    r'f"([a-z][a-z -]*):\{[a-z]|(?:alarms|causes)\["([a-z ]+)"\]'
    r'|(?:set_alarm|\.report|\.alarm)\(\s*"([a-z ]+)"'
)
NOT_ALARMS = {"device"}  # a BACnet object's name


def test_the_manual_lists_each_alarm_with_its_priority_and_its_action():
    rows = re.findall(
        r"(?m)^\| `([^`]+)` \| (\w+) \| .+ \| (.+) \|$", (DOCS / "reference/alarms.md").read_text("utf-8")
    )

    listed = {re.sub(r"[: ][A-Z].*", "", name): (priority, action) for name, priority, action in rows}
    assert listed == {kind: (priority, action) for kind, (priority, _, action) in CATALOGUE.items()}


def test_each_alarm_that_the_source_raises_is_in_the_catalogue_and_no_other():
    raised = {"".join(groups) for groups in re.findall(RAISED, SOURCE)} - NOT_ALARMS

    assert len(raised) > 25 and raised - CATALOGUE.keys() == set()
    assert [kind for kind in CATALOGUE if not re.search(rf"""["']{kind}["': ]""", SOURCE)] == []
