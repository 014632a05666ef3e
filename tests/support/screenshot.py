"""Takes the manual's pictures of the page, from the demo."""

from tests.support.browser import WIDE, chromium, demo
from tests.support.first_day import walk_through
from tests.support.pages import DOCS
from tests.support.tabs import ChromiumTab

if __name__ == "__main__":
    with chromium() as browser:
        with demo("--for", "7d", "--speed", "6000", "--token", "demo") as (_, address):
            page = browser.new_page(viewport=WIDE)
            page.goto(address)
            afternoon = "() => /, 1[4-7]:/.test(document.getElementById('clock').textContent)"
            page.wait_for_function(afternoon, timeout=600_000)
            page.route("**/api/page", lambda route: None)  # hold the picture still
            page.screenshot(path=DOCS / "operate/page.png", full_page=True)
        with demo("--speed", "240", "--token", "demo") as (_, address):
            page = browser.new_page()
            walk_through(
                ChromiumTab(page),
                address,
                "demo",
                lambda name: page.screenshot(path=DOCS / f"start/first-day-{name}.png"),
            )
