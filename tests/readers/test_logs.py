"""Logs as people keep them give the result of the plain one, or an error that names the way out."""

import gzip
import json
import zipfile

import numpy as np
import polars as pl
import pytest
from samples import INPUTS

import posauc
from posauc.extensions.logs.readers import logs
from posauc.readers import frames as archives
from posauc.readers import spool, text_files

PAGE = {"increment": 0.01, "position_effects": [1, 0.6, 0.4]}
REFERENCE = pl.read_csv(INPUTS / "reference_log.csv")
BY_NUMBER = {"round": "1", "keyword": "2", "name": "3", "bid": "4"}


def infer(log, **options):
    return posauc.infer(INPUTS / log if isinstance(log, str) else log, **PAGE | options)


def rows(log, **options):
    found = (
        infer(log, **options).to_frame().with_columns(pl.col("keyword", "name").str.to_lowercase())
    )
    return found.sort("keyword", "name").with_columns(pl.col(pl.Float64).round(7)).rows()


def written(folder, text, name="log.csv"):
    (folder / name).write_text(text)
    return folder / name


@pytest.mark.parametrize(
    "name",
    "date_mixed.csv round_float_mixed.csv xdate_mixed.xlsx kw_case.csv kw_match.csv name_case.csv "  # noqa: SIM905
    "reference_log.csv.gz merged.xlsx dup_exact.csv date_and_time.csv".split(),
)
def test_another_spelling_of_a_log_gives_its_result(name):
    assert rows(name) == rows("reference_log.csv")


@pytest.mark.parametrize(
    ("name", "options", "like"),
    [
        ("timestamps_seconds.csv", {"round_length": "1d"}, "reference_log.csv"),
        ("changes_only.tsv", {"standing": True}, "changes_filled.tsv"),
        ("changes_only.tsv", {"standing": True, "round_length": "15m"}, "changes_filled.tsv"),
        ("changes_noheader.txt", {"standing": True, "columns": BY_NUMBER}, "changes_filled.tsv"),
        ("paused_zero.csv", {"zeros": "absent"}, "paused_empty.csv"),
    ],
)
def test_a_flag_settles_what_a_log_leaves_open(name, options, like):
    assert rows(name, **options) == rows(like)


@pytest.mark.parametrize(
    ("name", "options", "bidders", "note"),
    [
        ("kw_blank_below.csv", {}, 6, "blank keyword"),
        ("paused_zero.csv", {}, 8, "10 of its bids are 0.*--zeros absent"),
        ("paused_empty.csv", {}, 8, "skipped 10 of the rows, which have no bid"),
        ("ctr_zero.csv", {}, 8, "skipped 2 .* quality of 0"),
        ("auto_prefix.csv", {}, 4, "auto:"),
        ("platform_report.csv", {}, 3, "footer"),
        ("micros.csv", {"micros": True}, 3, "millionths"),
        ("blank_heading.csv", {"columns": {"name": "1", "bid": "3"}}, 11, "quality"),
        ("changes_twice_in_a_round.tsv", {"standing": True}, 4, "later bid"),
        ("continuous_bids.csv", {"columns": {"round": "1+4+5"}}, 4, "not all whole increments"),
        ("reference_log.csv", {"increment": None}, 8, "increment is taken as 0.01"),
    ],
)
def test_every_guess_gets_a_note(name, options, bidders, note):
    found = infer(name, **options)
    assert len(found.bidders) == bidders
    assert pl.Series(found.notes).str.contains(note).any()


@pytest.mark.parametrize(
    ("log", "options", "message"),
    [
        (
            "timestamps_seconds.csv",
            {},
            "80 of its 80 auctions have one bidder.*--standing.*--round-length",
        ),
        ("changes_only.tsv", {}, "--standing"),
        ("open_quote.tsv", {}, "row 2: a quote opens"),
        ("micros.csv", {}, "millionths"),
        (REFERENCE.filter(name="ad1"), {}, "own report"),
        (
            REFERENCE.filter(pl.col("name") != "ad4").with_columns(
                slot=pl.col("name").str.slice(2)
            ),
            {},
            "winners only",
        ),
        (
            REFERENCE.with_columns(
                round=pl.format("0{}/01/2025", pl.col("round") % 10).replace(
                    "00/01/2025", "10/01/2025"
                )
            ),
            {"standing": True},
            "day-first or month-first",
        ),
        (REFERENCE, {"position_effects": None}, "slot and clicks"),
        ({"bid": 1}, {}, "got a dict"),
    ],
)
def test_a_log_that_cannot_support_an_answer_is_refused_with_the_way_out(log, options, message):
    with pytest.raises(posauc.PosaucError, match=message):
        infer(log, **options)


def test_a_time_zone_is_read():
    assert infer("zone_offset.parquet").bidders


def test_every_container_and_every_order_of_rows_gives_the_same(tmp_path):
    expected, shuffled = rows(REFERENCE), REFERENCE.sample(fraction=1, shuffle=True, seed=1)
    shuffled.write_ndjson(tmp_path / "log.jsonl")
    with zipfile.ZipFile(tmp_path / "log.zip", "w") as archive:
        archive.writestr("a.csv", shuffled[:30].write_csv())
        archive.writestr("b.tsv", shuffled[30:].write_csv(separator="\t"))
    shuffled.write_parquet(tmp_path / "parts", partition_by="keyword")
    halves = [
        written(tmp_path, part.write_csv(), f"{k}.csv")
        for k, part in enumerate((shuffled[:7], shuffled[7:]))
    ]
    frames = [
        shuffled.to_pandas(),
        shuffled.to_arrow(),
        shuffled.lazy(),
        shuffled.cast({"bid": pl.Float32}),
    ]
    ids = shuffled.with_columns(round=pl.format("id-{}", "round")).rename({"round": "Auction ID"})
    micros = shuffled.with_columns((pl.col("bid") * 1e6).round().cast(int)).rename(
        {"bid": "cpc_bid_micros"}
    )
    wide = REFERENCE.pivot("name", index=["keyword", "round"], values=["bid", "quality"])
    for log in (
        tmp_path / "log.jsonl",
        tmp_path / "log.zip",
        tmp_path / "parts",
        halves,
        *frames,
        micros,
        wide,
    ):
        assert rows(log) == expected
    assert [row[:7] for row in rows(ids)] == [row[:7] for row in expected]
    assert rows(shuffled, ties="lexicographic") == rows(REFERENCE, ties="lexicographic")


@pytest.mark.parametrize("room", [0, 5_000])
def test_a_log_that_outgrows_memory_gives_the_same_from_disk(monkeypatch, room):
    held = rows("reference_log.csv")
    monkeypatch.setattr(spool, "_HELD_BYTES", room)
    assert rows("reference_log.csv") == held


def test_a_state_weighs_as_long_as_it_lasts_and_a_round_as_its_searches():
    changes = pl.DataFrame(
        {"round": [0, 0, 0, 3, 4], "name": [*"ABCAB"], "bid": [1.0, 0.6, 0.3, 0.2, 0.7]}
    )
    states = {
        0: [1.0, 0.6, 0.3],
        1: [1.0, 0.6, 0.3],
        2: [1.0, 0.6, 0.3],
        3: [0.2, 0.6, 0.3],
        4: [0.2, 0.7, 0.3],
    }
    filled = pl.DataFrame(
        [(k, n, b) for k, own in states.items() for n, b in zip("ABC", own, strict=True)],
        changes.columns,
        orient="row",
    )
    weighed = filled.filter(pl.col("round") > 1).with_columns(
        searches=pl.when(round=2).then(3).otherwise(1)
    )
    found = [rows(filled), rows(changes, standing=True, round_length="1"), rows(weighed)]
    assert len({tuple(row[:6] for row in own) for own in found}) == 1


def test_spellings_that_bid_differently_in_one_round_stay_apart(tmp_path):
    log = written(tmp_path, "keyword,name,bid\nshoes,A,1\nshoes,a,2\n[shoes],A,3\n[shoes],B,2\n")
    assert (infer(log).keywords, len(infer(log).bidders)) == (2, 4)


def test_a_decimal_comma_counts_however_late_and_leaves_typed_cells_alone(tmp_path, monkeypatch):
    monkeypatch.setattr(text_files, "BLOCK_BYTES", 20)
    text = (
        "round;name;bid\n"
        + "".join(f"{k};A;1,250\n{k};B;1\n" for k in range(20))
        + "20;A;1,5\n20;B;1\n"
    )
    assert infer(written(tmp_path, text)).bidders[0].likely_low < 2
    monkeypatch.undo()
    assert (
        rows("xdate_mixed.xlsx", decimal="comma")
        == rows(REFERENCE, decimal="comma")
        == rows(REFERENCE)
    )


def test_bids_may_run_past_ten_thousand_increments_and_any_rule_may_be_in_force():
    dear = REFERENCE.with_columns(pl.col("bid") * 1000)
    assert infer(dear).bidders[2].high == pytest.approx(
        1000 * infer(REFERENCE).bidders[2].high, rel=0.02
    )
    for bidder, bid in zip(
        infer(REFERENCE[:4], mechanism="VCG").bidders, REFERENCE["bid"], strict=False
    ):
        assert bidder.regret == 0 and bidder.low <= bid <= (bidder.high or np.inf)


def test_input_past_a_limit_is_refused_once_unpacked_or_filled_in(tmp_path, monkeypatch):
    monkeypatch.setattr(archives, "_RATIO_FROM", 1000)
    (tmp_path / "bomb.csv.gz").write_bytes(gzip.compress(b"name,bid\n" + b"\n" * 10**7))
    with pytest.raises(posauc.PosaucError, match="unpacks to over"):
        infer(tmp_path / "bomb.csv.gz")
    monkeypatch.setattr(logs, "MAX_FILLED_ROWS", 99)
    with pytest.raises(posauc.PosaucError, match="standing bids filled in"):
        infer("changes_only.tsv", standing=True)


def served(seed=0, keywords=150, squashing=1.0):
    """A log with the slots, prices and clicks of wGSP at effects 1, 0.6 and 0.4."""
    rng, count = np.random.default_rng(seed), keywords * 5
    ads = pl.DataFrame(
        {
            "keyword": np.arange(count) // 5,
            "name": np.arange(count) % 5,
            "quality": rng.uniform(0.02, 0.1, count).round(4),
        }
    )
    log = ads.join(pl.DataFrame({"round": range(12)}), how="cross").with_columns(searches=1000)
    log = log.with_columns(bid=rng.integers(20, 200, len(log)) / 100).with_columns(
        score=pl.col("bid") * pl.col("quality") ** squashing
    )
    page = pl.col("score").rank("ordinal", descending=True).over("keyword", "round")
    log = log.sort("keyword", "round", "score", descending=True).with_columns(
        slot=pl.when(page <= 3).then(page)
    )
    price = (pl.col("score").shift(-1) / pl.col("quality") ** squashing * 100 - 1e-9).ceil() / 100
    log = log.with_columns(price=pl.when(pl.col("slot") > 0).then(price))
    rate = log["quality"] * log["slot"].replace_strict(
        {1: 1.0, 2: 0.6, 3: 0.4}, default=0.0, return_dtype=float
    )
    return log.drop("score").with_columns(clicks=rng.binomial(1000, rate.to_numpy()))


def test_a_log_may_be_ranked_with_negative_squashing():
    log = served(squashing=-0.5)
    assert infer(log, squashing=-0.5).agreement.least > 0.99
    assert infer(log).agreement.better["rules"] == {"squashing": -0.5}


def test_logged_slots_and_prices_catch_a_wrong_flag():
    log = served(squashing=0.5)
    assert infer(log, squashing=0.5).agreement.least > 0.99
    assert infer(log).agreement.better["rules"] == {"squashing": 0.5}
    with pytest.raises(posauc.PosaucError, match=r"--squashing 0\.5"):
        posauc.forecast(log, "reserve=0.5", **PAGE)


def test_rows_whose_price_differs_are_listed_by_category_and_cause(tmp_path):
    log = served().with_row_index("line", 2).with_columns(kind=(pl.col("keyword") % 2).cast(str))
    wrong = log.drop_nulls("slot").sort("line")[[3, 40]]
    price = pl.when(pl.col("line").is_in(wrong["line"].implode())).then(pl.col("bid") + 1)
    log.with_columns(price=price.otherwise("price")).write_csv(path := tmp_path / "log.csv")
    found = infer(path, by="kind").agreement.differences
    listed = [
        (own.category, row["place"])
        for own in found
        if "above the bid" in own.cause
        for row in own.first
    ]
    assert sorted(listed) == sorted(
        (k, f"{path}, row {n}") for k, n in wrong["kind", "line"].rows()
    )


def test_the_last_price_stands_in_for_the_losers_of_a_log_of_winners():
    whole, winners = (
        posauc.forecast(own, "reserve=0.3", **PAGE)
        for own in (served(), served().drop_nulls("slot"))
    )
    assert winners.today["revenue"] == pytest.approx(whole.today["revenue"], rel=1e-3)


@pytest.mark.parametrize("observed", [False, True])
def test_position_effects_come_from_clicks_with_intervals_that_hold(observed):
    held = []
    for seed in range(10):
        log = served(seed, 30).drop("price")
        log = log.with_columns(ctr=pl.col("clicks") / 1000).drop("quality") if observed else log
        effects = infer(log, position_effects=None).effects
        held += [
            own.low <= truth <= own.high for own, truth in zip(effects[1:], (0.6, 0.4), strict=True)
        ]
    assert np.mean(held) >= 0.75


def test_an_observed_rate_of_clicks_loses_its_position_effect_or_says_that_it_cannot():
    log = served().with_columns(ctr=pl.col("clicks") / 1000).drop("quality", "price")
    assert infer(log).agreement.slots > 0.8
    assert "cannot be taken out" in " ".join(infer(log.drop("slot")).notes)


def test_the_answer_comes_with_a_summary_of_the_log(command):
    words = ["infer", INPUTS / "paused_empty.csv", "--position-effects", "100%,60%,40%"]
    assert (
        "The log has 2 keywords and 20 auctions, from round 1 to round 10, with 3.5 bidders per "
        "auction. Rows skipped: 10 that have no bid."
    ) in command(*words)[1].splitlines()


def test_markets_share_the_reader(command):
    assert posauc.read_market(INPUTS / "percent_sign_only.xlsx", **PAGE).setting.quality[0] == 0.008
    assert posauc.read_market(INPUTS / "null_bid.yaml").bids == (None, None)
    words = ["--increment", 0.01, "--position-effects", "1,0.8,0.6,0.4", "--json"]
    found = json.loads(command("check", INPUTS / "adrank_bids_only.csv", *words)[1])
    assert [
        b["name"] for b in sorted(found["bidders"], key=lambda b: min(b["slots"], default="9"))
    ][:4] == [*"DEAC"]
    assert found["equilibrium"] is None
    assert all(b["vcg_price"] <= b["price"] for b in found["bidders"] if b["slots"])
    found = json.loads(
        command("check", INPUTS / "adrank_rounding.csv", *words, "--rounding", "down-plus-one")[1]
    )
    assert [b["price"] for b in found["bidders"][:2]] == [0.39, 0.46]
    assert "no column 'value'" in command("solve", INPUTS / "adrank_rounding.csv", *words)[2]


def test_yaml_merges_keys_and_keeps_a_bidder_named_null(tmp_path):
    text = (
        "increment: 1\nposition_effects: [100%]\nbidders:\n- &a {name: null, value: 2, quality: "
        "~}\n- {<<: [*a, {bid: 1}], name: B}\n"
    )
    market = posauc.read_market(written(tmp_path, text, "m.yaml"))
    assert (market.names, market.bids) == (("null", "B"), (None, 1))


def test_a_bad_value_in_a_flag_gets_one_line(command, capsys):
    with pytest.raises(SystemExit):
        command("infer", "log.csv", "--reserve", "cheap")
    assert (
        capsys.readouterr().err
        == "posauc: --reserve is 'cheap'; it must be a number; see posauc infer --help\n"
    )
