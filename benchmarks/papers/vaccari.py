"""The Tuscan site in closed loop, against the rules that it could run with the same equipment."""

from papers.common import Options, Site, show

MONDAYS = ("2019-01-14", "2019-04-15", "2019-07-15", "2019-10-14")


def tuscany(options: Options) -> None:
    site = Site.of("tuscany.yaml", options.sites / "office.csv").without("battery", "washer", "cold_room")
    costs = {
        policy: sum(site.net_cost(site.simulated(site.week(monday), policy)) for monday in MONDAYS)
        for policy in ("mpc", "heat-led", "power-led", "price-led")
    }
    rows = [
        [name, cost, cost - costs["mpc"], f"{1 - costs['mpc'] / cost:.1%}"] for name, cost in costs.items()
    ]
    show("The Tuscan site, four weeks", [["", "EUR", "mpc saves", ""], *rows])
