import itertools
import json

import numpy as np
import polars as pl
import pytest
from samples import ROOT
from scipy import optimize

import posauc
from posauc.extensions.pacing import cooling, programs
from posauc.extensions.pacing.equilibrium import Schedule


def table(values, budgets=None, targets=None):
    rows = [
        (f"k{k}", name, x, (budgets or {}).get(name), (targets or {}).get(name))
        for name, own in values.items()
        for k, x in enumerate(own)
    ]
    return pl.DataFrame(
        rows,
        {"keyword": str, "name": str, "value": float, "budget": float, "target_roas": float},
        orient="row",
    )


def random_table(seed, bidders=4, keywords=6, targets=True):
    rng, names = np.random.default_rng(seed), [f"b{k}" for k in range(bidders)]
    values = {name: rng.uniform(0.1, 2, keywords).round(3) for name in names}
    budgets = {
        name: round(rng.uniform(0.05, 0.3) * keywords * 2 / bidders, 3) for name in names[::2]
    }
    rows = table(values, budgets, {names[1]: 1.3} if targets else {})
    return rows.with_columns(quality=rng.uniform(0.3, 1, len(rows)).round(2))


@pytest.mark.parametrize(
    ("rows", "mechanism", "multipliers", "clicks", "revenue"),
    [
        (table({"A": [10], "B": [4]}, {"A": 2}), "wGSP", [0.4, 1], [0.5, 0.5], 4),
        (table({"A": [4, 2], "B": [1, 1.5]}, {"A": 3.3}), "wGFP", [0.75, 1], [1.2, 0.8], 4.5),
        (
            table({"A": [2, 1], "B": [1, 2.5]}, targets={"A": 1}),
            "VCG",
            [2.5, 1],
            [5 / 3, 1 / 3],
            3.5,
        ),
    ],
)
def test_worked_cases_share_their_ties(rows, mechanism, multipliers, clicks, revenue):
    found = posauc.pace(rows, position_effects=[1], mechanism=mechanism)
    assert found.equilibrium and found.residual <= 1e-6
    assert [b.multiplier for b in found.bidders] == pytest.approx(multipliers, abs=1e-6)
    assert [b.clicks for b in found.bidders] == pytest.approx(clicks, abs=1e-6)
    assert found.money["revenue"] == pytest.approx(revenue, abs=1e-6)


def test_the_mixed_integer_program_finds_both_ends():
    rows = table(
        {"A": [100, 1, 99, 100], "B": [1, 100, 99, 0], "C": [0, 0, 0, 100]},
        {"A": 1, "B": 1, "C": 100},
    )
    ends = posauc.pace(rows, position_effects=[1]).revenue_range
    assert (ends["min"], ends["max"], ends["basis"]) == (
        pytest.approx(3, abs=1e-3),
        pytest.approx(102),
        "proved",
    )


@pytest.mark.parametrize("seed", range(4))
def test_one_slot_at_first_price_solves_the_eisenberg_gale_program(seed):
    rows = random_table(seed, targets=False)
    found = posauc.pace(rows, position_effects=[1], mechanism="wGFP")
    worth = (rows["value"] * rows["quality"]).to_numpy().reshape(4, 6)
    budget = np.array([b.budget or 0 for b in found.bidders])
    dual = optimize.minimize(
        lambda x: x[4:].sum() - budget @ np.log(x[:4]),
        np.ones(10),
        method="SLSQP",
        bounds=[(1e-3 if own else 1, 1) for own in budget] + [(0, None)] * 6,
        constraints={"type": "ineq", "fun": lambda x: (x[4:] - x[:4, None] * worth).ravel()},
        tol=1e-12,
    )
    assert [b.multiplier for b in found.bidders] == pytest.approx(dual.x[:4], abs=1e-4)


def oracle_outcomes(own, multiplier, mechanism, effects, reserve):
    """[outcome, clicks or spend, row] over the orders of one keyword's ads, that ties allow."""
    bid, quality = own["value"].to_numpy() * multiplier, own["quality"].to_numpy()
    weight = np.ones(len(bid)) if mechanism in ("GFP", "uGSP") else quality
    score, steps, outcomes = bid * weight, [*effects, 0], []
    for size in range(len(bid) + 1):
        for order in itertools.permutations(range(len(bid)), size):
            wrong = any(
                bid[i] < reserve - 1e-6 if i in order else bid[i] > reserve + 1e-6
                for i in range(len(bid))
            )
            if wrong or any(score[a] < score[b] - 1e-6 for a, b in itertools.pairwise(order)):
                continue
            outcomes.append(out := np.zeros((2, len(bid))))
            for p, i in enumerate(order[: len(effects)]):
                beats = [max(reserve, score[j] / weight[i]) for j in order[p + 1 :]] + [
                    reserve
                ] * len(effects)
                vcg = sum((steps[k] - steps[k + 1]) * beats[k - p] for k in range(p, len(effects)))
                cost = {"GFP": effects[p] * bid[i], "wGFP": effects[p] * bid[i], "VCG": vcg}.get(
                    mechanism, effects[p] * beats[0]
                )
                out[:, i] = quality[i] * effects[p], quality[i] * cost
    return np.array(outcomes)


@pytest.mark.parametrize("mechanism", ["wGSP", "uGSP", "wGFP", "GFP", "VCG"])
@pytest.mark.parametrize("seed", range(3))
def test_each_keywords_outcome_is_a_lottery_over_the_oracles_orders(seed, mechanism):
    rows, effects, reserve = random_table(seed), [1, 0.6], 0.2 * seed
    found = posauc.pace(rows, position_effects=effects, mechanism=mechanism, reserve=reserve)
    multiplier, won = np.array([b.multiplier for b in found.bidders]), found.allocation()
    assert found.equilibrium
    for own in rows.join(
        won.drop("value"), ["keyword", "name"], "left", maintain_order="left"
    ).partition_by("keyword"):
        outcomes = oracle_outcomes(own, multiplier, mechanism, effects, reserve)
        given = own.select("clicks", "spend").fill_null(0).to_numpy().T.ravel()
        mixes = np.vstack((outcomes.reshape(len(outcomes), -1).T, np.ones(len(outcomes))))
        assert optimize.nnls(mixes, np.append(given, 1))[1] < 1e-5
    for b in found.bidders:
        assert b.spend == pytest.approx(won.filter(name=b.name)["spend"].sum())
        over = [
            b.multiplier / (10 if b.target_roas else 1),
            b.spend / (b.budget or np.inf),
            (b.target_roas or 0) * (b.spend + 1e-30) / (b.value + b.multiplier * 1e-30),
        ]
        assert max(over) == pytest.approx(1, abs=1e-6) or (b.value == 0 and b.limit == "target")
    assert found.money["liquid_welfare"] <= found.optimum * (1 + 1e-6)


def test_a_large_market_meets_its_limits_and_bounds_its_optimum(monkeypatch):
    rows = random_table(0, 20, 150)
    exact = posauc.pace(rows, position_effects=[1, 0.6])
    monkeypatch.setattr(programs, "_MOST_VARIABLES", 0)
    bounded = posauc.pace(rows, position_effects=[1, 0.6])
    assert exact.equilibrium and exact.residual <= 1e-3
    assert bounded.optimum_low <= exact.optimum <= bounded.optimum <= 1.02 * exact.optimum


def test_a_point_that_misses_a_limit_is_never_called_an_equilibrium(monkeypatch, command, tmp_path):
    monkeypatch.setattr(cooling, "_COLD", 0.1)
    table({"A": [10], "B": [4]}, {"A": 2}).write_csv(tmp_path / "m.csv")
    assert (
        "no equilibrium was reached"
        in command("pace", tmp_path / "m.csv", "--position-effects", 1)[1].splitlines()[0]
    )


def test_free_bids_gain_at_first_price_and_not_under_vcg():
    rows = table({"A": [4, 2], "B": [1, 1.5]}, {"A": 3.3})
    assert posauc.pace(rows, position_effects=[1], mechanism="wGFP", free="A").free[
        "free"
    ] == pytest.approx(3.5)
    assert (
        posauc.pace(random_table(1), position_effects=[1, 0.6], mechanism="VCG", free="b0").free[
            "gain"
        ]
        == 0
    )


def test_adaptive_pacing_nears_the_equilibrium_and_dropping_out_does_not():
    day = posauc.pace(table({"A": [10], "B": [4]}, {"A": 2}), position_effects=[1], day=True).day
    assert [own["revenue"] for own in day["policies"].values()] == pytest.approx([4, 2], rel=0.02)
    assert day["series"][0]["multiplier"][24] == pytest.approx(0.4, rel=0.05)
    assert max(own["spend"][-1] for own in day["series"] if own["name"] == "A") <= 2


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("k,A,1,5,\nl,A,1,6,", "row 3: 'A' has a budget of 6, but 5"),
        ("k,A,1,-5,", "row 2: budget is '-5'"),
        ("k,A,1,,0", "target_roas is '0'"),
        ("k,A,1,,\nk,A,2,,", "already has a value"),
    ],
)
def test_bad_limits_are_named(tmp_path, rows, message):
    (tmp_path / "m.csv").write_text(f"keyword,name,value,budget,target_roas\n{rows}\n")
    with pytest.raises(posauc.PosaucError, match=message):
        posauc.pace(tmp_path / "m.csv", position_effects=[1])


def test_limits_may_stand_on_a_first_row_or_in_a_second_table(command, tmp_path):
    rows = pl.read_csv(example := ROOT / "examples/simulated_campaigns.csv")
    rows.drop("budget", "target_roas").write_csv(tmp_path / "values.csv")
    rows.select("name", "budget", "target_roas").unique(
        "name", keep="first", maintain_order=True
    ).write_csv(tmp_path / "limits.csv")
    words = ["--position-effects", "1,0.6", "--mechanism", "wGSP,VCG", "--json"]
    first = json.loads(
        command("pace", example, *words, "-o", tmp_path / "won.xlsx", "--plot", tmp_path / "p.png")[
            1
        ]
    )
    second = json.loads(
        command("pace", tmp_path / "values.csv", "--limits", tmp_path / "limits.csv", *words)[1]
    )
    assert first["bidders"] == second["bidders"]
    assert {b["target_roas"] for b in first["bidders"]} == {None, 1.5, 2}
    assert first["alternatives"][0]["mechanism"] == "VCG"
    assert (tmp_path / "won.xlsx").exists() and (tmp_path / "p.png").exists()


def test_a_very_large_market_is_tried_again_if_the_quick_start_fails(monkeypatch):
    rows = pl.DataFrame({"keyword": "k", "name": ["A", "B"], "value": [10, 4], "budget": [2, None]})
    monkeypatch.setattr("posauc.extensions.pacing.market.SMALL_ROWS", 0)
    monkeypatch.setattr("posauc.extensions.pacing.starts._RETRIED_ROWS", 0)
    monkeypatch.setattr(
        "posauc.extensions.pacing.equilibrium.ROUGH", Schedule(1, (0.0006,), 1, 1, 1e-3)
    )
    found = posauc.pace(rows, position_effects=[1])
    assert found.equilibrium
    assert found.bidders[0].multiplier == pytest.approx(0.4, abs=1e-3)
