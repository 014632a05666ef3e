import json
import logging
import threading
from contextlib import closing

from stoker.adapters.webhook import MOST_WAITING, Webhook
from stoker.controller.plant.wiring import WebhookConnection
from tests.support.servers import PATIENCE, wait_for
from tests.support.web_receiver import Receiver


def webhook_at(url, **keys):
    return Webhook(WebhookConnection(url=url, **keys), first_pause=0.01)


def taken(receiver):
    return [json.loads(post.body)["n"] for post in list(receiver.posts) if post.status == 204]


def test_notices_are_repeated_in_order_and_a_refused_one_is_passed_over():
    statuses = [503, 429, 204, 400, 204]
    with (
        closing(Receiver(lambda body: statuses.pop(0))) as receiver,
        webhook_at(receiver.url, token="t") as hook,
    ):
        for n in range(3):
            hook.send({"n": n})
        wait_for(lambda: taken(receiver) == [0, 2] and hook.problem is None)
    assert receiver.posts[0].headers["Authorization"] == "Bearer t"


def test_it_waits_for_a_receiver_that_is_down_and_never_shows_the_url(free_port, caplog):
    caplog.set_level(logging.DEBUG)
    port = free_port()
    with webhook_at(f"http://127.0.0.1:{port}/hunter2") as hook:
        hook.send({"n": 1})
        problem = wait_for(lambda: hook.problem)
        with closing(Receiver(port=port)) as receiver:
            wait_for(lambda: taken(receiver) == [1])
    assert "cannot be reached" in problem
    assert "hunter2" not in problem + caplog.text


def test_a_hanging_receiver_holds_up_nobody_and_the_newest_notices_are_kept():
    asked, gate = threading.Event(), threading.Event()
    receiver = Receiver(lambda body: asked.set() or (gate.wait(PATIENCE) and 204))
    with closing(receiver), webhook_at(receiver.url) as hook:
        hook.send({"n": 0})
        assert asked.wait(PATIENCE)
        for n in range(1, 1000):
            hook.send({"n": n})
        gate.set()
        wait_for(lambda: 999 in taken(receiver))
    assert taken(receiver) == [0, *range(1000 - MOST_WAITING, 1000)]
