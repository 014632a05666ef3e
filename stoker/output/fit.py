"""A fit, and a backtest against a log, for people."""

from collections.abc import Mapping
from typing import Any

from stoker.output import printable
from stoker.output.table import rows_text


def fit_text(site: str, summary: Mapping[str, Any]) -> str:
    """`summary` is the object of `stoker fit --json`."""
    fitted = [
        [
            one["key"],
            one["meaning"],
            f"{one['filed']:g}",
            f"{one['fitted']:g}",
            f"{one['standard_error']:g}",
            f"{one['fitted'] / one['filed'] - 1:+.1%}" if one["filed"] else "",
        ]
        for one in summary["fitted"]
    ]
    errors = [
        [name, *(f"{both[side][key]:.1%}" for side in ("filed", "fitted") for key in ("cv_rmse", "bias"))]
        for name, both in summary["accuracy"].items()
    ]
    left = [f"  {one['key']}: {one['reason']}." for one in summary["not_fitted"]]
    parts = [
        printable(f"{site}: {summary['start']} to {summary['end']}"),
        rows_text([["key", "meaning", "filed", "fitted", "±", "change"], *fitted], right=range(2, 6)),
        printable("\n".join(["Left as filed:", *left])) if left else "",
        rows_text(
            [["balance", "CV(RMSE) filed", "bias", "CV(RMSE) fitted", "bias"], *errors], right=range(1, 5)
        ),
        printable("\n".join(summary["notes"])),
    ]
    return "\n\n".join(filter(None, parts))


def replay_text(outcome: Mapping[str, Any]) -> str:
    """`outcome` is the object of `stoker backtest --log --json`."""
    actual, saving = outcome["actual"], outcome["saving"]
    money = [
        [outcome["currency"], "as logged", "Stoker" if outcome["policy"] == "mpc" else outcome["policy"]],
        ["cost", f"{actual['cost']:,.2f}", f"{outcome['cost']:,.2f}"],
        ["net cost", f"{actual['net_cost']:,.2f}", f"{outcome['net_cost']:,.2f}"],
        ["saving", "", f"{saving['amount']:,.2f}"],
        ["the model's error", "", f"± {saving['model_error']:,.2f}"],
    ]
    errors = [
        [name, f"{one['cv_rmse']:.1%}", f"{one['bias']:.1%}"]
        for name, one in outcome["model_accuracy"].items()
    ]
    remarks = [*actual["notes"], *(f"WARNING: {warning}" for warning in outcome["warnings"])]
    parts = [
        rows_text(money, right=range(1, 3)),
        rows_text([["balance", "CV(RMSE)", "bias"], *errors], right=range(1, 3)) if errors else "",
        printable("\n".join(remarks)),
    ]
    return "\n\n".join(filter(None, parts))
