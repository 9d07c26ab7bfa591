"""The best design of each family, money as the unit, and a choice of benchmarks."""

import polars as pl
import pytest
import yaml
from samples import ROOT

from posauc.runtime.errors import PosaucError
from posauc.studies.design.figure_design import designs_of
from posauc.workflow.config.config import Config, with_defaults
from posauc.workflow.config.experiments import families_of
from posauc.workflow.report.figures.source import Source

EXAMPLE = ROOT / "examples/thompson_leyton_brown_2013.yaml"


def experiment(**entry):
    entry = {"distributions": ["V-LN"], "mechanisms": ["wGSP"]} | entry
    return Config(with_defaults({"experiments": {"mine": entry}})).experiments["mine"]


def test_the_example_finds_and_tests_the_winner_of_each_family(unstarted):
    config = yaml.safe_load(EXAMPLE.read_text()) | {"results": "results"}
    config["experiments"]["gsp-variants"] |= {"instances": 8, "bidders": 3, "slots": 2}
    config["experiments"]["gsp-variants"]["reserve"] = 1  # Plain GSP is then the baseline.
    unstarted.configure(**config)
    unstarted.run()
    folder = unstarted.results / "gsp-variants"
    holdout = pl.read_csv(folder / "holdout.csv")
    tests = pl.read_csv(folder / "winners.csv")
    assert (len(holdout), len(tests)) == (3 * 5, 3 * 10)
    assert set(holdout.filter(family="Anchored reserve")["reserve_kind"]) == {"anchored"}
    assert holdout.filter(family="Plain GSP")["gain_mean"].to_list() == [0, 0, 0]
    means = {
        (row["selection"], row["family"]): row["fresh_mean"] for row in holdout.rows(named=True)
    }
    for at, a, b, difference in tests.select("selection", "a", "b", "difference").rows():
        assert difference == pytest.approx(means[at, a] - means[at, b])
    assert (folder / "holdout.tex").read_text().count("Anchored reserve") == 3
    assert not [*unstarted.results.glob("*.csv")]  # These would be the paper's claims.

    entry = Config(with_defaults(config)).experiments["gsp-variants"].entry
    points, _ = designs_of(Source([folder / "games.parquet", folder / "holdout.csv"], []), entry)
    tops = points.group_by("selection", "family", maintain_order=True).agg(pl.max("search_mean"))
    for rings in (points.filter("chosen"), holdout):
        assert sorted(rings["search_mean"]) == pytest.approx(sorted(tops["search_mean"]))


def test_one_slot_earns_the_second_value_or_the_reserve_in_money(unstarted):
    (unstarted.folder / "two.py").write_text(
        "from posauc import Setting\n"
        "def sample(rng, size):\n    return Setting([10, 4], [0.5, 0.5], [1])\n"
    )
    changes = {"distributions": ["two"], "bidders": 2, "slots": 1, "reserve": [1, 3]}
    changes |= {"unit": "money", "benchmarks": ["VCG", "VCG-reserve"]}
    changes |= {"mechanisms": ["wGSP"], "selections": ["max", "lowest-symmetric"]}
    unstarted.configure(
        distributions={"two": {"sampler": "two.py:sample", "top_value": 12}},
        experiments={"tiny": changes},
    )
    unstarted.run("results/tiny/summary.csv")
    means = pl.read_csv(unstarted.results / "tiny/summary.csv").filter(selection="lowest-symmetric")
    revenue = means.filter(metric="revenue")
    assert revenue["mechanism"].to_list() == ["wGSP", "VCG", "VCG-reserve"] * 2
    assert revenue["mean"].to_list() == pytest.approx([2, 2, 2, 3, 2, 3])
    assert means.filter(metric="efficiency")["mean"].to_list() == pytest.approx([5] * 6)


def test_each_value_of_a_rule_can_be_a_family():
    reserves = {"anchored": [2, 4], "per-click": 3}
    search = experiment(reserve=reserves, choose={"objective": "revenue", "per": "reserve_kind"})
    families = families_of(search.entry)
    amounts = {name: [cell.rules.reserve for cell in cells] for name, cells in families.items()}
    assert amounts == {"anchored": [2, 4], "per-click": [3]}


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ({"unit": "money"}, "V-LN needs a top_value"),
        ({"benchmarks": ["Myerson"]}, "Myerson"),
        ({"choose": {"objective": "revenue", "per": "bidders"}}, "choose.per"),
        ({"choose": {"objective": "revenue", "per": {"high": {"reserve": 99}}}}, "above the top"),
    ],
)
def test_an_impossible_request_is_refused(entry, message):
    with pytest.raises(PosaucError, match=message):
        experiment(**entry)
