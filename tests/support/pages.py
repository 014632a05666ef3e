"""The code on the manual's pages, so that tests run what readers copy."""

import re
from pathlib import Path

DOCS = Path(__file__).parents[2] / "docs"


def code_by_heading(page, language):
    """Each `##` heading that has a block in this language, with its first one."""
    sections = re.split(r"^## +(.+)\n", (DOCS / page).read_text(encoding="utf-8"), flags=re.MULTILINE)[1:]
    blocks = (re.search(rf"```{language}\n(.*?)```", text, re.DOTALL) for text in sections[1::2])
    return {heading: block[1] for heading, block in zip(sections[::2], blocks, strict=True) if block}
