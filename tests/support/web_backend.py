"""A stand-in for the daemon behind the web server."""

from concurrent.futures import Future

from stoker.adapters.web.backend import Document


class Backend:
    healthy, answers = True, True

    def __init__(self):
        self.commands, self.notes = [], []
        self.live_routes = {
            "/api/state": lambda _: Document(b'{"mode": "auto"}'),
            "/api/plan": lambda _: None,
        }
        self.slow_routes = {"/api/page": lambda _: 1 / 0}

    def note(self, text, who):
        self.notes.append((text, who))

    def preview(self, unit, payload):
        return {"unit": unit}

    def command(self, topic, payload, who):
        self.commands.append((topic, payload, who))
        self.reply = Future()
        if self.answers:
            self.reply.set_result({"accepted": payload != b"nonsense"})
        return self.reply
