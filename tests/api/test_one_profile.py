"""One profile of bids needs no table of the game, whatever the mechanism, utility or match."""

import numpy as np
import pytest

import posauc
from posauc.agg.lazy import LazyGame
from posauc.agg.outcomes import best_replies
from posauc.api.options import as_market, rules_for
from posauc.markets.outcomes import game_for
from posauc.solvers.regret import pure_profile

HALF = posauc.Mechanism(
    score=lambda bid, quality: bid * quality,
    price=lambda bid, quality, below, slot: (bid + below / quality) / 2,
    name="half",
)


def pay_your_bid(bids, qualities, effects):
    order = sorted((i for i, bid in enumerate(bids) if bid), key=lambda i: -bids[i])
    shown = order[: len(effects)]
    return [(shown.index(i) + 1, bid) if i in shown else None for i, bid in enumerate(bids)]


def all_pay_lottery(bids, qualities, effects):
    allocations = [pay_your_bid(x, qualities, effects) for x in (bids, [b % 0.03 for b in bids])]
    return [
        (0.5, [(x[0] if x else None, 0, bid / 4) for x, bid in zip(entries, bids, strict=True)])
        for entries in allocations
    ]


LOTTERY = posauc.Mechanism(outcome=all_pay_lottery, name="all-pay lottery")
OUTCOME = posauc.Mechanism(outcome=pay_your_bid, name="pay your bid")


def market_of(kind, bidders, top, slots=4):
    rng = np.random.default_rng(bidders)

    def ad():
        quality = rng.choice([0.25, 0.5]) if top < 10 else round(rng.uniform(0.2, 0.9), 2)
        return {"value": int(rng.integers(top // 2, top + 1)) / 100, "quality": float(quality)}

    market = {"increment": 0.01, "position_effects": [0.7**k for k in range(slots)]}
    entries = [{"name": f"B{i}", **ad()} for i in range(bidders)]
    for i, entry in enumerate(entries):
        if kind == "averse":
            entry["risk_aversion"] = 2.0 * i / bidders
        elif kind == "very averse":
            entry["risk_aversion"] = 2000.0
        elif kind == "by slot":
            entry["quality"] = [entry["quality"], 0.1 * (i + 1)]
        elif kind == "cascade":
            entry["continuation"] = 0.9 - 0.5 * i / bidders
        elif kind == "factors":
            entry["externalities"] = [{"above": [f"B{(i + 1) % bidders}"], "factor": 0.5}]
        elif kind == "broad":
            market["queries"] = {"a": 3, "b": 2, "c": 1}
            queries = {query: ad() for k, query in enumerate("abc") if (i + k) % 3}
            entries[i] = {"name": entry["name"], "queries": queries}
    return as_market({**market, "bidders": entries})


@pytest.mark.parametrize(
    "kind, mechanism",
    [
        (kind, x)
        for kind in ("plain", "averse", "very averse", "cascade", "factors", "by slot")
        for x in (HALF, "VCG", OUTCOME)
    ]
    + [
        ("plain", LOTTERY),
        ("averse", "wGSP"),
        ("broad", "wGSP"),
        ("broad", "GFP"),
        ("broad", HALF),
    ],
)
def test_every_deviation_has_the_outcome_in_the_table(kind, mechanism):
    market = market_of(kind, 4, 6, slots=2)
    rules = rules_for(market, mechanism)
    table, lazy = game_for(market, rules), game_for(market, rules, tabulate=False)
    assert isinstance(lazy, LazyGame) and not isinstance(table, LazyGame)
    for actions in np.random.default_rng(0).integers(np.diff(table.start), size=(25, 4)):
        profile = pure_profile(table.start, actions)
        assert lazy.by_action(profile) == pytest.approx(table.by_action(profile))
        assert lazy.served(actions[None]) == pytest.approx(table.served(actions[None]))
        assert (best_replies(lazy, actions)[0] == best_replies(table, actions)[0]).all()


def test_vcg_under_broad_match_charges_each_query_as_its_own_auction():
    market, bids = market_of("broad", 5, 40, slots=2), [0.2, 0.11, 0.17, 0.05, 0.13]
    result = posauc.check(market, bids, "VCG")
    for query in market.queries:
        ads = zip(query.members, query.setting.quality.tolist(), strict=True)
        entries = [{"name": f"B{i}", "value": bids[i], "quality": q} for i, q in ads]
        alone = {"increment": 0.01, "position_effects": [1, 0.7], "bidders": entries}
        payments = [ad.payment for ad in posauc.solve(alone, envelope="never").vcg["bidders"]]
        assert [ad.payment for ad in result.queries[query.name]] == pytest.approx(payments)


def test_the_truthful_equilibrium_of_a_large_vcg_passes_check():
    market = market_of("plain", 30, 300)
    solution = posauc.solve(market, "VCG", list=1)
    assert solution.covers == "its truthful equilibrium" and not solution.proved
    result = posauc.check(market, solution.pure[0], "VCG")
    assert result.equilibrium and result.envy_free
    assert result.money["revenue"] == pytest.approx(solution.money["revenue"].min)


@pytest.mark.parametrize("kind, mechanism", [("broad", "wGSP"), ("broad", HALF), ("averse", "VCG")])
def test_a_market_without_a_range_gets_a_profile_with_its_true_gain(kind, mechanism):
    market = market_of(kind, 14, 60)
    solution = posauc.solve(market, mechanism)
    bids = [max(ad.bids) for ad in solution.equilibria["worst"].bidders]
    gain = max(ad.gain for ad in posauc.check(market, bids, mechanism).bidders)
    assert gain == pytest.approx(solution.approximate["gain"] if solution.approximate else 0)
    assert not solution.proved and "best responses" in " ".join(solution.notes)


@pytest.mark.parametrize("kind, mechanism", [("broad", "wGSP"), ("plain", "VCG")])
def test_a_large_market_can_be_simulated(kind, mechanism):
    market = market_of(kind, 14, 60)
    run = posauc.simulate(market, "best-response", 2, mechanism=mechanism, bids=[0.3] * 14)
    last = posauc.check(market, [bidder.last_bid for bidder in run.bidders], mechanism)
    assert run.money["revenue"] == pytest.approx(last.money["revenue"])


@pytest.mark.parametrize(
    "kind, mechanism, words",
    [
        ("averse", "wGSP", "with risk aversion, .* 12 bidders"),
        ("broad", "wGSP", "with broad match, .* 12 bidders"),
        ("cascade", HALF, "with your own mechanism and externalities, .* 12 bidders"),
        ("plain", "VCG", "with VCG, .* 500,000"),
    ],
)
def test_a_refusal_names_the_cause_the_limit_and_the_way_out(kind, mechanism, words):
    with pytest.raises(posauc.PosaucError, match=f"{words}.* fewer bidders"):
        posauc.equilibria(market_of(kind, 14, 60), mechanism)


def test_a_run_calls_an_approximate_equilibrium_approximate():
    run = posauc.simulate(market_of("broad", 14, 60), rounds=2, mechanism="GFP")
    assert "An approximate equilibrium earns" in run.headline()


def test_check_refuses_too_many_second_prices_by_their_cause():
    with pytest.raises(posauc.PosaucError, match=r"with risk aversion, .* 50,000,000, .* coarser"):
        posauc.check(market_of("averse", 600, 300), [1] * 600)
