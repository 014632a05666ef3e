"""A run against the simulator, for people."""

from collections.abc import Iterator, Mapping
from typing import Any

from stoker.output import printable
from stoker.output.fit import replay_text
from stoker.output.table import rows_text
from stoker.output.year import standing_text


def outcome_text(site: str, outcome: Mapping[str, Any]) -> str:
    """`outcome` is the object of `--json`."""
    policy = [outcome["policy"], *outcome.get("order", ())] if "policy" in outcome else []
    title = printable(f"{site}: {outcome['start']} to {outcome['end']}  {' > '.join(policy)}".rstrip())
    years = (standing_text(rules, f"rule of {year}") for year, rules in outcome.get("yearly", {}).items())
    parts = [title, _bill(outcome), *years, "\n".join(map(printable, _remarks(outcome)))]
    return "\n\n".join([*parts, replay_text(outcome)] if "actual" in outcome else parts)


def _bill(outcome: Mapping[str, Any]) -> str:
    rows = [[name, item, money] for name, items in outcome["bill"].items() for item, money in items.items()]
    rows.append(["cost", "", outcome["cost"]])
    if outcome["final_soc"] and "net_cost" in outcome:
        rows += [
            ["stores", "change in worth", -outcome["stored_worth"]],
            ["net cost", "", outcome["net_cost"]],
        ]
    cells = [[name, item, f"{round(money, 2) + 0.0:,.2f}"] for name, item, money in rows]
    return rows_text([["unit", "item", outcome["currency"]], *cells], right=range(2, 3))


def _remarks(outcome: Mapping[str, Any]) -> Iterator[str]:
    yield from _listed("Starts", outcome["starts"], "{}")
    yield from _listed("Runs that ended on the inlet temperature", outcome.get("limit_stops", {}), "{}")
    yield from _listed("Final levels", outcome["final_soc"], "{:.0%}")
    forced = outcome["forced_surplus_kwh"]
    dumped = {bus: kwh for bus, kwh in outcome["dumped_kwh"].items() if bus not in forced}
    yield from _listed("Dumped", _notable(dumped), "{:,.0f} kWh")
    yield from _listed("Curtailed or flared", _notable(outcome["curtailed_kwh"]), "{:,.1f} kWh")
    yield from _listed("FORCED INTO A BUS WITH NO DUMP", _notable(forced), "{:,.1f} kWh")
    yield next(_listed("UNSERVED", _notable(outcome["unserved"]), "{:,.1f} kWh"), "All demand was served.")
    yield next(_listed("LIMITS BROKEN", _notable(outcome["breaches"]), "{}"), "No limit was broken.")
    if outcome["replans"]:
        seconds = outcome["replan_seconds"]
        times = f"median {seconds['median']:.3f} s, longest {seconds['max']:.3f} s"
        yield f"{outcome['replans']:,} plans: {times}."
    if outcome.get("failed_plans"):
        yield f"PLANS THAT FAILED: {outcome['failed_plans']}; the plan before, or the rules, stood in."
    if outcome.get("policy") == "mpc":
        yield outcome["note"]
    yield from _listed("Inside the forecast's 90 % band", outcome.get("band_coverage", {}), "{:.0%}")


def _notable(amounts: Mapping[str, float]) -> dict[str, float]:
    return {name: amount for name, amount in amounts.items() if amount >= 0.05}


def _listed(title: str, values: Mapping[str, float], layout: str) -> Iterator[str]:
    if values:
        yield f"{title}: " + ", ".join(f"{name} {layout.format(value)}" for name, value in values.items())
