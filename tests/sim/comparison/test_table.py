import pytest

from sim.comparison.table import print_table
from tests.sim.comparison.made_up import comparison, result


@pytest.fixture
def printed(capsys, monkeypatch):
    monkeypatch.delenv("FORCE_COLOR", raising=False)

    def printed(*results, **keys):
        print_table(comparison(*results, **keys))
        return capsys.readouterr().out

    return printed


def row(text, name):
    return next(" ".join(line.split()) for line in text.splitlines() if line.startswith(name))


def test_a_clean_run_stands_beside_the_bound(printed):
    text = printed([result()])
    assert row(text, "bound") == "bound 1,000 1.00 1.00"
    assert row(text, "optimal") == "optimal 1,200 1.20 1.50 0.90 2.50 12 0.250"


def test_seeds_give_means_but_the_worst_gap_and_peak(printed):
    other = result(time_s=1400, loss_wh=2.5, final_gap_pct=0.5, peak_cell_current_a=3)
    assert (
        row(printed([result(), other]), "opt") == "optimal 1,300 141 1.30 2.00 0.90 3.00 12 0.250"
    )


@pytest.mark.parametrize(
    ("figures", "start", "note"),
    [
        ({"balanced": False, "final_gap_pct": 5}, "optimal ! >1,200 - ", "not balanced"),
        ({"final_gap_pct": 1.01}, "optimal ~ 1,200", "true gap of 1.01"),
        ({"faults": [{"code": "spi-link"}] * 2}, "optimal # 1,200", "raised spi-link\n"),
        ({"faults": [{"code": "cell-weak", "severity": "warning"}]}, "optimal #", "warnings, "),
        ({"widened_limits": True}, "optimal * 1,200", "+200/-300 A in place of +100/-100 A"),
    ],
)
def test_doubtful_runs_are_marked_without_colour(printed, figures, start, note):
    text = printed([result(**figures)])
    assert row(text, "optimal").startswith(start)
    assert note in text


def test_the_fastest_is_one_that_kept_the_limits(printed):
    reckless = result(strategy="unconstrained", time_s=600, widened_limits=True)
    text = printed([result(strategy="layered", time_s=1500)], [reckless], [result()])
    assert "Fastest: optimal." in text
    assert "Next is layered, 5.0 minutes later." in " ".join(text.split())


def test_one_bad_seed_marks_the_strategy(printed):
    text = printed([result(), result(balanced=False), result()])
    assert row(text, "optimal").startswith("optimal ! >")
    assert "1 of 3 seeds" in text


@pytest.mark.parametrize(("bound_s", "shown"), [(None, "none"), (0.0, "0")])
def test_no_ratio_without_a_bound(printed, bound_s, shown):
    text = printed([result(bound_s=bound_s)])
    assert row(text, "bound").startswith(f"bound {shown} - ")
    assert row(text, "optimal").startswith("optimal 1,200 - ")


def test_large_figures_fit_80_columns_and_a_narrow_terminal_cuts_none(printed, monkeypatch):
    monkeypatch.setenv("COLUMNS", "30")
    large = {"loss_wh": 1234, "peak_cell_current_a": 160, "switch_operations": 123_456}
    late = result(strategy="mean-difference", balanced=False, time_s=86_400, widened_limits=True)
    text = printed(
        [result(**large), result(time_s=9000, **large)], [late] * 2, description="a " * 99
    )
    assert max(map(len, text.splitlines())) <= 80
    assert "123,456" in row(text, "optimal")


def test_a_description_stays_text(printed):
    text = printed([result()], description="[/bold] :smile: \x1b[2J")
    assert "[/bold] :smile:" in text
    assert "\x1b" not in text
