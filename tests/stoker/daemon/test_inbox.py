from stoker.daemon.inbox import MOST_WAITING, Command, Inbox, Offer


def test_a_flood_of_forecasts_is_refused_past_the_limit_and_keeps_no_command_out():
    inbox = Inbox(lambda: None)
    *taken, refused = [Offer("spot", None) for _ in range(MOST_WAITING[Offer] + 1)]
    stop = Command("override/engine/set", b"off", "mqtt")

    for letter in (*taken, refused, stop):
        inbox.put(letter)

    assert inbox.take() == [*taken, stop]
    assert refused.reply.result(0)["accepted"] is False
    inbox.put(taken[0])
    assert inbox.take() == taken[:1]
