from stoker.daemon.inbox import MOST_WAITING, Command, ForecastUpdate, Inbox


def test_a_flood_of_forecasts_is_refused_past_the_limit_and_keeps_no_command_out():
    inbox = Inbox(lambda: None)
    *taken, refused = [ForecastUpdate("spot", None) for _ in range(MOST_WAITING[ForecastUpdate] + 1)]
    stop = Command("override/engine/set", b"off", "mqtt")

    for message in (*taken, refused, stop):
        inbox.put(message)

    assert inbox.take() == [*taken, stop]
    assert refused.reply.result(0)["accepted"] is False
    inbox.put(taken[0])
    assert inbox.take() == taken[:1]
