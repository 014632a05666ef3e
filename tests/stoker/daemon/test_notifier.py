"""Notices by webhook and through Apprise, to servers on loopback."""

import email
import email.policy
import json
import socketserver
import threading
from contextlib import closing

import pytest

from stoker.adapters.notices import NoticeSender
from stoker.controller.plant.services import NoticeTarget
from stoker.controller.timeline import MINUTE
from stoker.daemon.notifier import AlarmNotifier
from tests.support.plants import MONDAY, plant_of
from tests.support.servers import wait_for
from tests.support.web_receiver import Receiver

SECRET = "a-long-secret"


@pytest.fixture
def receiver():
    with closing(Receiver(lambda body: 200)) as receiver:
        yield receiver


def notifier_with(connections):
    plant = plant_of(
        "grid: {type: grid, bus: power, buy: 0.2}",
        connections=json.dumps(connections),
        alarms="{repeat_after: 10min}",
    )
    return closing(AlarmNotifier(plant))


def minutes_of_notices(receiver, name, priority, **spans):
    """An alarm stands for 35 minutes. `spans` are the minutes in which it is acknowledged or shelved."""
    with notifier_with({"webhook": {"url": receiver.url}}) as notifier:
        for minute in range(35):
            flags = {key: minute in spans.get(key, ()) for key in ("acknowledged", "shelved_until")}
            notifier.follow(
                [{"name": name, "cause": "why", "priority": priority} | flags], MONDAY + minute * MINUTE
            )
            if minute == 0:
                notifier.raised(name, "why", MONDAY, MONDAY)
        notifier.cleared(name, "why", MONDAY, MONDAY + 35 * MINUTE)
    return [int(json.loads(post.body)["time"][14:16]) for post in receiver.posts]


@pytest.mark.parametrize(
    ("name", "priority", "spans", "expected"),
    [
        ("short:heat", "urgent", {}, [0, 10, 20, 30, 35]),
        ("short:heat", "urgent", {"acknowledged": range(15, 99)}, [0, 10, 35]),
        ("short:heat", "urgent", {"shelved_until": range(99)}, []),
        ("fault:engine", "high", {}, [0, 35]),
        ("fault:engine", "high", {"shelved_until": range(12)}, [12, 35]),
    ],
)
def test_only_an_urgent_alarm_that_nobody_has_answered_is_sent_again(
    receiver, name, priority, spans, expected
):
    assert minutes_of_notices(receiver, name, priority, **spans) == expected


class Mailbox(socketserver.StreamRequestHandler):
    def handle(self):
        self.wfile.write(b"220 here\r\n")
        for line in self.rfile:
            if line.upper().startswith(b"DATA"):
                self.wfile.write(b"354 go on\r\n")
                text = b"".join(iter(self.rfile.readline, b".\r\n"))
                self.server.mails.append(email.message_from_bytes(text, policy=email.policy.default))
            self.wfile.write(b"221 bye\r\n" if line.upper().startswith(b"QUIT") else b"250 ok\r\n")


def test_mail_and_chat_get_what_to_do_by_their_priority_and_a_name_stays_text(receiver):
    with socketserver.TCPServer(("127.0.0.1", 0), Mailbox) as server:
        server.mails = []
        threading.Thread(target=server.serve_forever, args=[0.02], daemon=True).start()
        mail = f"mailto://127.0.0.1:{server.server_address[1]}?from=stoker@example.org&to=a@example.org"
        chat = {"url": receiver.url.replace("http", "json"), "priority": "low"}
        with notifier_with({"notices": {"mail": {"url": mail}, "chat": chat}}) as notifier:
            notifier.raised("hand:engine", "it is in hand mode", MONDAY, MONDAY)
            wait_for(lambda: receiver.posts)
            notifier.raised("lockout:<b>@everyone", "<b> failed\r\nBcc: x", MONDAY, MONDAY)
            wait_for(lambda: server.mails and len(receiver.posts) == 2)
        server.shutdown()

    (sent,) = server.mails
    assert "Urgent alarm: <b>@\u200beveryone is locked out" in sent["Subject"] and sent["Bcc"] is None
    assert (
        "<b>" not in (sent.get_body(["html"]) or sent).get_content()
        or sent.get_content_type() == "text/plain"
    )
    assert "What to do: Switch it back to automatic" in json.loads(receiver.posts[0].body)["message"]


def test_a_service_that_fails_is_an_alarm_and_is_tried_again_and_its_url_is_never_logged(receiver, caplog):
    caplog.set_level("DEBUG")
    receiver.decide = lambda body: 500
    target = NoticeTarget(url=f"{receiver.url.replace('http', 'json')}/{SECRET}")
    with closing(NoticeSender("chat", target, first_pause=0.05)) as sender:
        sender.send("title", "body", "urgent")
        assert wait_for(lambda: sender.problem) == "notices to chat cannot be delivered; they are tried again"
        receiver.decide = lambda body: 200
        wait_for(lambda: sender.problem is None)
    with closing(NoticeSender("chat", NoticeTarget(url=f"nonsense://{SECRET}"))) as sender:
        assert "connections.notices.chat.url is not" in wait_for(lambda: sender.problem)

    assert receiver.posts[-1].status == 200 and SECRET not in caplog.text
