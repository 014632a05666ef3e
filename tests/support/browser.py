"""The demo as a process, and Chromium to look at it with."""

import re
from contextlib import closing, contextmanager

from playwright.sync_api import sync_playwright

from tests.support.rig import PATIENCE, Process
from tests.support.servers import program, wait_for

QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]
WIDE, PHONE = {"width": 1360, "height": 960}, {"width": 390, "height": 844}


@contextmanager
def chromium():
    path = program("chromium")
    with (
        sync_playwright() as playwright,
        closing(playwright.chromium.launch(executable_path=path, args=QUIET)) as browser,
    ):
        yield browser


@contextmanager
def demo(*arguments):
    """The process, and its page's address."""
    with closing(Process("demo", *arguments)) as process:
        yield process, wait_for(lambda: re.search(r"http://\S+", process.log), PATIENCE)[0]
