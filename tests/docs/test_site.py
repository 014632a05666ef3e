"""The manual builds as a site, and its index leads to every page."""

import re
import subprocess
import sys

from tests.support.command import CHECKOUT

DOCS = CHECKOUT / "docs"


def test_the_site_builds_without_a_warning_and_loads_nothing_from_outside(tmp_path):
    command = [sys.executable, "-m", "mkdocs", "build", "--strict", "--site-dir", tmp_path]
    built = subprocess.run(command, cwd=CHECKOUT, capture_output=True, text=True, check=False)
    assert built.returncode == 0, built.stderr
    assert not re.findall(
        r'<(?:script|link|img)[^>]*(?:src|href)="(?:https?:)?//', (tmp_path / "index.html").read_text("utf-8")
    )


def test_the_index_leads_to_every_page():
    linked = set(re.findall(r"\]\(([\w./-]+\.md)", (DOCS / "index.md").read_text("utf-8")))
    assert {page.relative_to(DOCS).as_posix() for page in DOCS.rglob("*.md")} - linked == {"index.md"}
