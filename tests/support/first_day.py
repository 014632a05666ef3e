"""The steps of docs/start/first-day.md, on the demo."""

from datetime import datetime, timedelta

SCREEN = {"width": 1100, "height": 640}


def walk_through(tab, address, token, photograph=lambda name: None):
    """Returns the label of each control that it used, which the manual prints in bold."""
    used = []

    def use(selector, label, aria_label=None):
        assert label in tab.see(selector, aria_label or label)
        tab.click(selector, aria_label or label)
        used.append(label)

    tab.resize(SCREEN)
    tab.go(address)
    tab.see("#figures", "Following the plan")

    use(".unit button", "Override", "Override engine")
    use(".choice b", "Hold a setpoint")
    tab.fill("[name=setpoint]", "230")
    tab.fill("[name=token]", token)
    photograph("override")
    use("#send", "Send")
    tab.see("#answers", "engine is to be held at 230 kW")
    tab.wait("/^2[23]\\d kW/.test(document.querySelector('[data-unit=engine] .reading').textContent)")

    for index, name in enumerate(("engine", "boiler")):
        tab.click(".unit button", f"Override {name}")
        (tab.click if index else use)(".choice b", "Off")
        tab.choose("[name=lasts]", "24h")
        tab.click("#send")
        tab.see("#answers", f"{name} is to be off")
    tab.click("#answers button")
    tab.see("#alarms li", "What to do")
    tab.js("scrollTo(0, 0)")
    photograph("alarm")
    use("#alarms .acknowledge", "Acknowledge")
    tab.see("#alarms .state", "acknowledged by")

    use("nav a", "Schedule")
    for index, name in enumerate(("engine", "boiler")):
        label = f"End the override of {name}"
        tab.click("#bookings button", label) if index else use("#bookings button", "End", label)
        tab.click("#send")
        tab.miss("#bookings button", label)
    tab.click("#answers button")

    tomorrow = datetime.strptime(tab.see("#clock")[:15] + " +0000", "%a %d %b %Y %z") + timedelta(1)
    use("#book", "Book a unit")
    tab.click(".choice b", "Off")
    tab.choose("[name=from]", f"{tomorrow:%Y-%m-%d}T08:00")
    use("#send", "Show the cost")
    tab.see("#preview", "All demand can still be served")
    photograph("booking")
    use("#send", "Confirm the booking")
    tab.see("#bookings li", "engine off from")
    use("#look-further", "Plan the whole day")
    tab.see("#schedule-note", "An outlook")
    assert tab.texts("#schedule-table td:nth-child(2)")[8:12] == ["0"] * 4

    use("nav a", "History")
    tab.see("#history-charts figure")
    use("nav a", "Events")
    tab.see("#events li", "engine is booked to be off")
    use("nav a", "Statement")
    tab.see("#statement table")
    return used
