import numpy as np
import polars as pl
import pytest

from posauc.metrics.names import ENVELOPE_COLUMNS, METRICS, PAPER_POINT
from posauc.solvers.result import Result
from posauc.studies.envelope import table_conclusions
from posauc.workflow.analysis import comparisons, summary
from posauc.workflow.config.config import Config, with_defaults
from posauc.workflow.planning.plan import Plan
from posauc.workflow.planning.targets import Targets
from posauc.workflow.storage import equilibria, stamps
from posauc.workflow.storage.frames import read_csv, write_csv
from posauc.workflow.storage.parquet import write_rows

ENDS = ("envelope_min", "min", "median", "max", "envelope_max")
GFP = (0.3, 0.4, 0.45, 0.5, 0.6)


def outcomes(**ends_by_mechanism):
    """Twenty markets. A mechanism has five ends, or a list with each market's."""
    rows = []
    for mechanism, ends in ends_by_mechanism.items():
        for instance, values in enumerate(ends if isinstance(ends, list) else [ends] * 20):
            row = {"distribution": "V-LN", "mechanism": mechanism, "instance": instance}
            row |= PAPER_POINT
            row |= dict.fromkeys(("solved", "complete", "proved"), values[1] is not None)
            row |= {"welfare": 1.0, "envy_bound": None, "log10_count": None}
            row["runs"] = [{"solver": "envelope", "status": "solved" if values[0] else "failed"}]
            rows.append(
                row | {f"{m}_{e}": v for m in METRICS for e, v in zip(ENDS, values, strict=True)}
            )
    return pl.DataFrame(rows, schema_overrides={"log10_count": pl.Float64}).drop(
        "envy_envelope_min", "envy_envelope_max"
    )


@pytest.mark.parametrize(
    ("wgsp", "expected"),
    [
        ((0.65, 0.7, 0.8, 0.9, 1.0), ("every equilibrium", True, True, False)),
        ((0.45, 0.7, 0.8, 0.9, 1.0), ("only those found", True, True, False)),
        ((0.35, 0.45, 0.8, 0.9, 1.0), ("only those found", False, True, True)),
        ((0.42, 0.52, 0.53, 0.55, 1.0), ("only those found", True, False, False)),
        ((0.1, 0.2, 0.8, 0.9, 1.0), ("not shown", False, True, True)),
        ((None, 0.7, 0.8, 0.9, None), ("only those found", False, True, False)),
        ((0.65, None, None, None, 1.0), ("every equilibrium", True, True, False)),
    ],
)
def test_a_ranking_is_judged_at_the_least_favourable_bounds(wgsp, expected):
    table = table_conclusions.table(outcomes(GFP=GFP, wGSP=wgsp), 0)
    rows = table.filter(conclusion="wGSP is more efficient than GFP")
    assert rows["distribution"].to_list() == ["pooled", "V-LN"]
    assert (
        rows.select("holds_for", "worst_case", "best_case", "reversible").rows() == [expected] * 2
    )


def test_a_narrow_range_needs_the_envelope_and_a_wide_one_the_equilibria_found():
    table = table_conclusions.table(outcomes(wGSP=(0.5, 0.9, 0.92, 0.95, 1.0)), 0)
    verdicts = dict(table.select("conclusion", "holds_for").rows())
    assert verdicts["wGSP's efficiency varies by under 10%"] == "only those found"
    assert verdicts["wGSP's best revenue is over 1.5 times its worst"] == "not shown"


def test_the_summary_counts_games_out_of_reach_and_keeps_its_other_rows():
    games = outcomes(GFP=[GFP] * 17 + [(None, 0.4, 0.45, 0.5, None)] * 3)
    means = summary.table(games)
    row = means.filter(metric="revenue", selection="envelope-max")
    assert row.select("mean", "n", "unsolved").row(0) == pytest.approx((0.6, 17, 3))
    inner = means.filter(~pl.col("selection").str.starts_with("envelope"))
    assert inner.equals(summary.table(games.drop(*ENVELOPE_COLUMNS.values())))


def test_an_unsolved_game_enters_the_comparisons_with_its_envelope():
    games = outcomes(
        GFP=GFP, wGSP=[(0.65, None, None, None, 1.0)] * 19 + [(0.65, 0.7, 0.8, 0.9, 1.0)]
    )
    row = comparisons.table(games, 0).filter(metric="revenue")
    assert row.select("relation", "robust").row(0) == ("leq", 1)


def test_an_envelope_is_stored_and_a_file_of_format_3_still_opens(tmp_path, monkeypatch):
    path, bounds = tmp_path / "envelope.parquet", np.arange(6.0).reshape(3, 2)
    runs = [(0, [Result("solved", 5, envelope=bounds)]), (1, [Result("out of budget", 0)])]
    equilibria.write_equilibria(path, {}, runs)
    (_, [bounded]), (_, [refused]) = equilibria.read_equilibria(path)
    assert np.array_equal(bounded.envelope, bounds)
    assert refused.envelope is None
    older = equilibria._SCHEMA.remove(equilibria._SCHEMA.get_field_index("envelope"))
    with monkeypatch.context() as patch:
        patch.setitem(stamps._LATER_VERSIONS, "equilibria", 3)
        write_rows(path, "equilibria", {}, older, equilibria._rows(0, [Result("solved", 5)]))
    ((_, [result]),) = equilibria.read_equilibria(path)
    assert (result.work, result.envelope) == (5, None)


def test_the_target_is_mains_7800_games_with_one_more_solver(tmp_path):
    config = Config(with_defaults({"results": str(tmp_path)}))
    assert "envelope" in Targets(Plan(config), lambda question: ()).all
    main, bounded = config.experiments["main"], config.experiments["envelope"]
    assert len(bounded.cells) * bounded.instances == 7_800
    assert set(bounded.cells) <= set(main.cells)
    assert bounded.solvers == (*main.solvers, "envelope")
    assert "envelope" not in config.entries["run"]


@pytest.mark.parametrize(
    ("outer", "expected"), [((0.3, 0.6), "same auction"), ((None, None), "not shown")]
)
def test_equal_envelopes_mark_the_same_auction_whatever_was_found(outer, expected):
    low, high = outer
    games = outcomes(GFP=GFP, uGSP=(low, 0.4, 0.45, 0.5, high), wGSP=(low, 0.39, 0.45, 0.5, high))
    rows = table_conclusions.table(games, 0).filter(conclusion="wGSP is more efficient than uGSP")
    assert set(rows["holds_for"]) == {expected}


def test_a_table_without_rows_is_read_back(tmp_path):
    write_csv(tmp_path / "conclusions.csv", pl.DataFrame(schema={"conclusion": str}))
    assert read_csv(tmp_path / "conclusions.csv").shape == (0, 1)
