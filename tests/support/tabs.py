"""One browser tab with the same few verbs in Chromium and in Firefox. Clicks and keys are real input events.

Playwright drives only its own build of Firefox, so Debian's is spoken to in WebDriver BiDi.
"""

import base64
import json
import subprocess
from contextlib import closing, contextmanager
from importlib.resources import files
from itertools import count
from pathlib import Path
from tempfile import TemporaryDirectory

from websockets.sync.client import connect

from tests.support.browser import chromium
from tests.support.rig import PATIENCE
from tests.support.servers import program, wait_for

KEYS = {
    "Tab": "\ue004",
    "Enter": "\ue007",
    "Escape": "\ue00c",
    "Space": " ",
    "Backspace": "\ue003",
    "Home": "\ue011",
}
KEYS |= {"ArrowLeft": "\ue012", "ArrowRight": "\ue014", "ArrowDown": "\ue015"}
FIREFOX_PREFERENCES = {
    "network.dns.disabled": True,  # it must reach no other host
    "network.captive-portal-service.enabled": False,
    "network.connectivity-service.enabled": False,
    "browser.newtabpage.enabled": False,
    "dom.ipc.processPrelaunch.enabled": False,
    "fission.autostart": False,
    "ui.prefersReducedMotion": 1,
    "ui.caretBlinkTime": 0,
}
AXE = files("axe_playwright_python") / "axe.min.js"
FIND = (
    "[...document.querySelectorAll({})]"
    ".filter((e) => e.checkVisibility() && (e.ariaLabel + e.textContent).includes({}))"
)


class Tab:
    def all(self, selector, text=""):
        """An expression for the visible elements that match, and whose label or text holds `text`."""
        return FIND.format(json.dumps(selector), json.dumps(text))

    def texts(self, selector):
        return self.js(f"{self.all(selector)}.map((e) => e.textContent.replace(/\\s+/g, ' ').trim())")

    def wait(self, condition):
        """Until the expression is true in the page, which is asked without a round trip for each look."""
        script = f"""new Promise((done) => {{
            const end = Date.now() + 40000;
            const look = () => ({condition}) ? done(true)
                : Date.now() > end ? done(false) : setTimeout(look, 30);
            look();
        }})"""
        assert self.js(script), f"never true: {condition}\n{self.js('document.body.innerText')[:1500]!r}"

    def see(self, selector, text=""):
        self.wait(f"{self.all(selector, text)}.length")
        return self.js(f"{self.all(selector, text)}[0].textContent.replace(/\\s+/g, ' ').trim()")

    def miss(self, selector, text=""):
        self.wait(f"!{self.all(selector, text)}.length")

    def box(self, selector, text=""):
        self.see(selector, text)
        found = f"{self.all(selector, text)}[0]"
        return self.js(
            f"({found}.scrollIntoView({{block: 'center'}}), {found}.getBoundingClientRect().toJSON())"
        )

    def click(self, selector, text="", across=0.5):
        box = self.box(selector, text)
        self.click_at(round(box["x"] + across * box["width"]), round(box["y"] + box["height"] / 2))

    def fill(self, selector, text):
        self.click(selector)
        self.js("document.activeElement.select()")
        self.press("Backspace")
        self.type(text)

    def choose(self, selector, value):
        """For lists and dates, whose pop-ups are the browser's own."""
        events = "['input', 'change'].forEach((type) => e.dispatchEvent(new Event(type, {bubbles: true})))"
        self.see(selector)
        self.js(f"((e) => {{ e.value = {json.dumps(value)}; {events}; }})({self.all(selector)}[0])")

    def tab_to(self, selector, text=""):
        self.see(selector, text)
        for _ in range(40):
            if self.js(f"{self.all(selector, text)}.includes(document.activeElement)"):
                return
            self.press("Tab")
        raise AssertionError(f"the keyboard does not reach {selector} {text}")

    def serious_findings(self):
        """What axe-core objects to."""
        if not self.js("'axe' in window"):
            self.js(f"(() => {{ {AXE.read_text('utf-8')}\n }}).call(window)")
        found = self.js(
            "axe.run({resultTypes: ['violations'], preload: false}).then((result) => result.violations)"
        )
        return [
            (each["id"], each["nodes"][0]["html"])
            for each in found
            if each["impact"] in ("serious", "critical")
        ]


class ChromiumTab(Tab):
    def __init__(self, page):
        self._page = page
        self.go, self.press, self.type = page.goto, page.keyboard.press, page.keyboard.type
        self.click_at, self.resize = page.mouse.click, page.set_viewport_size

    def js(self, expression):
        return self._page.evaluate(f"async () => JSON.parse(JSON.stringify((await ({expression})) ?? null))")

    def screenshot(self, path):
        self._page.screenshot(path=path, full_page=True)


class FirefoxTab(Tab):
    def __init__(self, socket):
        self._socket, self._ids = socket, count()
        self._send("session.new", capabilities={})
        self._context = self._send("browsingContext.create", type="tab")["context"]

    def go(self, url):
        self._send("browsingContext.navigate", context=self._context, url=url, wait="complete")

    def js(self, expression):
        script = f"(async () => JSON.stringify((await ({expression})) ?? null))()"
        answer = self._send(
            "script.evaluate", expression=script, target={"context": self._context}, awaitPromise=True
        )
        assert answer["type"] == "success", answer["exceptionDetails"]["text"]
        return json.loads(answer["result"]["value"])

    def resize(self, size):
        self._send("browsingContext.setViewport", context=self._context, viewport=size)

    def click_at(self, x, y):
        buttons = [{"type": kind, "button": 0} for kind in ("pointerDown", "pointerUp")]
        self._act("pointer", [{"type": "pointerMove", "x": x, "y": y}, *buttons])

    def press(self, key):
        self.type(KEYS[key])

    def type(self, text):
        self._act("key", [{"type": kind, "value": key} for key in text for kind in ("keyDown", "keyUp")])

    def screenshot(self, path):
        image = self._send("browsingContext.captureScreenshot", context=self._context, origin="document")
        Path(path).write_bytes(base64.b64decode(image["data"]))

    def _act(self, device, actions):
        self._send(
            "input.performActions",
            context=self._context,
            actions=[{"type": device, "id": device, "actions": actions}],
        )

    def _send(self, method, **parameters):
        self._socket.send(
            json.dumps({"id": (number := next(self._ids)), "method": method, "params": parameters})
        )
        while (answer := json.loads(self._socket.recv(PATIENCE))).get("id") != number:
            pass
        assert answer["type"] == "success", answer
        return answer["result"]


@contextmanager
def chromium_tab():
    with chromium() as browser:
        yield ChromiumTab(browser.new_page())


@contextmanager
def firefox_tab():
    with TemporaryDirectory(ignore_cleanup_errors=True) as profile:
        lines = (
            f"user_pref({json.dumps(key)}, {json.dumps(value)});\n"
            for key, value in FIREFOX_PREFERENCES.items()
        )
        Path(profile, "user.js").write_text("".join(lines))
        command = [
            program("firefox-esr"),
            "--headless",
            "--no-remote",
            "--profile",
            profile,
            "--remote-debugging-port=0",
        ]
        with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
            try:
                note = Path(profile, "WebDriverBiDiServer.json")
                port = json.loads(wait_for(lambda: note.exists() and note.read_text(), PATIENCE))["ws_port"]
                with closing(connect(f"ws://127.0.0.1:{port}/session", max_size=None, proxy=None)) as socket:
                    yield FirefoxTab(socket)
            finally:
                process.terminate()
