"""What the first pages tell a newcomer to type, works."""

import re
import shlex

import pytest

from stoker.adapters.plant_file import parse_plant
from tests.support.command import CHECKOUT, stoker


def blocks(page, language):
    return re.findall(rf"(?s)```{language}\n(.*?)```", (CHECKOUT / page).read_text(encoding="utf-8"))


@pytest.mark.parametrize("page", ["README.md", "docs/reference/commands.md"])
def test_its_commands_run_in_order(page, tmp_path):
    lines = [
        line for block in blocks(page, "sh") for line in block.splitlines() if line.startswith("stoker ")
    ]
    assert lines
    for line in lines:
        words = shlex.split(line, comments=True)[1:]
        shortened = ["--for", "15min"] if words[0] == "demo" else []
        result = stoker(*words, *shortened, cwd=tmp_path)
        assert result.returncode == 0, f"{line}\n{result.stderr}"


def test_its_plant_files_are_valid(monkeypatch):
    for name in ("MQTT_PASSWORD", "INFLUX_TOKEN", "STOKER_TOKEN"):
        monkeypatch.setenv(name, "secret")
    plant, *additions = blocks("docs/model/plant-file.md", "yaml") + blocks(
        "docs/operate/deployment.md", "yaml"
    )
    assert additions and all("engine" in parse_plant(plant + addition).units for addition in additions)


def test_every_link_between_pages_leads_somewhere():
    pages = [CHECKOUT / "README.md", *(CHECKOUT / "docs").rglob("*.md")]
    links = [
        (page, link) for page in pages for link in re.findall(r"\]\(([\w./-]+)[#)]", page.read_text("utf-8"))
    ]
    assert links and [(page.name, link) for page, link in links if not (page.parent / link).exists()] == []
