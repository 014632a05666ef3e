"""Takes the README's picture: the demo, late on its second day."""

import sys

from tests.support.browser import WIDE, chromium, demo

if __name__ == "__main__":
    options = ("--for", "7d", "--speed", "3000", "--token", "demo")
    with demo(*options) as (_, address), chromium() as browser:
        page = browser.new_page(viewport=WIDE)
        page.goto(address)
        page.locator("#clock", has_text="Tue").wait_for(timeout=600_000)
        page.wait_for_function(
            "() => /, 1[4-7]:/.test(document.getElementById('clock').textContent)", timeout=600_000
        )
        page.route("**/api/page", lambda route: None)  # hold the picture still
        page.screenshot(path=sys.argv[1], full_page=True)
