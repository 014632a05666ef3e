"""The walk-through from a meter export to a saving, followed from top to bottom on a short span."""

from tests.support.worth_it import PAGE, follow_page


def test_the_page_leads_to_a_report_with_no_warning(tmp_path):
    results = follow_page(tmp_path, end="2025-01-20T04:00")
    assert results["series meter.csv"].stdout in PAGE.read_text(encoding="utf-8")
    assert not [name for name, result in results.items() if "warning" in result.stderr.lower()]
    assert "All demand was served" in results["backtest plant.yaml"].stdout
    report = (tmp_path / "saving.html").read_text(encoding="utf-8").lower()
    assert all(words in report for words in ("best rule", "net cost", "hindsight", "no-chp"))
