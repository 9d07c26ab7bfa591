"""Units in headings, blank cells among numbers, and the ways to write a time."""

from datetime import UTC, datetime

import openpyxl
import polars as pl
import pytest

from posauc import PosaucError, read_market
from posauc.extensions.logs.readers.floors import floors_for
from posauc.extensions.logs.readers.logs import Log, LogReading
from posauc.extensions.logs.readers.times import Clock
from posauc.extensions.pacing.reader import read_campaigns
from posauc.readers.big_tables import Reading
from posauc.readers.table_files import write_table


@pytest.fixture
def saved(tmp_path):
    def save(*lines, name="table.csv"):
        (tmp_path / name).write_text("\n".join(lines) + "\n")
        return tmp_path / name

    return save


def market(path, **options):
    return read_market(path, increment=0.5, position_effects=[1], **options)


def bids(path, **options):
    batches = Log(path, LogReading(**options)).batches()
    return pl.concat(batch.bids for batch in batches).sort("row", "bidder")


@pytest.mark.parametrize(
    ("heading", "cell"),
    [
        ("Budget ($000s)", 1.5),
        ("Budget ('000 USD)", 1.5),
        ('"Budget (in $1,000s)"', 1.5),
        ("Budget [k€]", 1.5),
        ("Budget (x1000)", 1.5),
        ("Budget in thousands", 1.5),
        ("Budget ($000s)", "$1.5"),
        ("budget_k", 1.5),
        ("Budget ($ millions)", 0.0015),
        ("Budget (cents)", 150_000),
        ("budgetCents", 150_000),
        ("Daily budget (¢)", 150_000),
        ("budget_amount_micros", 1_500_000_000),
        ("Budget (est. USD per day)", 1_500),
    ],
)
def test_a_budget_is_converted_from_the_unit_of_its_heading(saved, heading, cell):
    path = saved(f"name,value,Searches (thousands),{heading}", f"A,2,8,{cell}", "B,1,8,")
    for source in (path, pl.read_csv(path)):
        campaigns = read_campaigns(source, Reading()).campaigns
        assert campaigns.budget.tolist() == pytest.approx([1_500, float("inf")])
        assert campaigns.searches.tolist() == [8_000]


@pytest.mark.parametrize(
    ("headings", "cells", "cause"),
    [
        ("Value (USD),Budget (EUR)", "2,5", "in USD, but .* in EUR"),
        ("Value (USD),Budget (CAD)", "2,5", "in USD, but .* in CAD"),
        ("value,budget", "$2,€5", r"in \$, but .* in €"),
        ("Value (EUR),budget", "$2,5", r"in \$, but .* in EUR"),
        ("value,Budget (cents)", "50¢,5", "in ¢, but .* in cents"),
        ("value,Budget (cents)", "2,$5", "unlike its heading"),
        ("value,Budget (M)", "2,5", "'m', which is no clear unit"),
        ("value,Budget (%)", "2,5", "no clear unit"),
        ("value,Quality (thousands)", "2,0.1", "no clear unit"),
        ("value,Budget (lakh)", "2,5", "'lakh', which is not a known unit"),
        ("Value (per 1000),budget", "2,5", "'per 1000'"),
        ("Value ($/conversion),budget", "2,5", "'per conversion'"),
        ("value,Daily budget,Searches (per month)", "2,5,9", "per day, but .* per month"),
        ("value,target_roas", "2,125", r"row 2: target_roas is '125'.*\(%\).*\(x\)"),
    ],
)
def test_a_doubtful_unit_is_refused_by_name(saved, headings, cells, cause):
    with pytest.raises(PosaucError, match=cause):
        read_campaigns(saved(f"name,{headings}", f"A,{cells}"), Reading())


@pytest.mark.parametrize(
    ("heading", "cell", "target"),
    [("Target ROAS (%)", 125, 1.25), ("target_roas (x)", 125, 125), ("target_roas", "6000%", 60)],
)
def test_a_heading_or_a_sign_settles_a_large_target(saved, heading, cell, target):
    path = saved(f"name,value,{heading}", f"A,2,{cell}")
    assert read_campaigns(path, Reading()).campaigns.target.tolist() == [target]


def test_a_sign_agrees_with_its_code_but_limits_must_share_the_currency(saved):
    path = saved("name,Value (USD)", "A,$2")
    limits = saved("name,Budget ($000s)", "A,2", name="limits.csv")
    assert read_campaigns(path, Reading(), limits).campaigns.budget.tolist() == [2_000]
    with pytest.raises(PosaucError, match="in EUR"):
        read_campaigns(path, Reading(), saved("name,Budget (EUR)", "A,2", name="limits.csv"))


def test_a_market_is_converted_with_its_distributions(saved):
    clean = market(saved("name,value,quality", "A,1.5,0.05")).setting
    other = market(saved("name,Value (cents),CTR (bps)", "A,150,500")).setting
    assert (other.value == clean.value).all() and (other.quality == clean.quality).all()
    path = saved("name,value_low (cents),value_high (cents)", "A,50,150")
    assert (market(path).setting.value == clean.value).all()
    with pytest.raises(PosaucError, match="in EUR"):
        market(saved("name,value_low (USD),value_high (EUR)", "A,1,2"))


def test_a_column_that_the_user_names_may_have_any_words_in_brackets(saved):
    named = market(saved("name,Worth (Q3)", "A,1.5"), columns={"value": "Worth (Q3)"})
    assert named.setting.value.tolist() == [[3]] and "as it stands" in str(named.notes)


@pytest.mark.parametrize(
    "lines",
    [
        ["round,name,Bid (cents)", "1,A,150", "1,K,50"],
        ["round,A (cents),K (cents)", "1,150,50"],
        ["round,A bid (cents),K bid (cents)", "1,150,50"],
        ["round,bid_A_micros,bid_K_micros", "1,1500000,500000"],
        ["round,bid_micros_A,bid_micros_K", "1,1500000,500000"],
        ["round,bid_A,bid_K", "1,1.5,0.5"],
    ],
)
def test_long_and_wide_logs_are_converted(saved, lines):
    assert bids(saved(*lines))["bid"].to_list() == [1.5, 0.5]


def test_a_wide_log_keeps_the_unit_of_its_qualities(saved):
    path = saved("round,bid_A,bid_B,ctr_A (%),ctr_B (%)", "1,2,1,0.5,0.25")
    assert bids(path)["quality"].to_list() == [0.005, 0.0025]


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        (["round,A (USD),B (EUR)", "1,2,1"], "different units"),
        (["name,Bid (USD),price", "A,2,€1"], "in €, but"),
        (["name,bid,target_roas", "A,2,400"], "percentage or a multiple"),
        (["date,name,bid,Budget (monthly)", "2024-01-31,A,2,9"], "per month"),
        (["round,name,bid,floor", "1,A,2,0.5", "2,A,2,"], "row 3: reserve is blank"),
        (["round,name,bid,searches", "1,A,2,900", "1,B,1,", "2,A,2,"], "row 4: searches is blank"),
    ],
)
def test_a_log_in_doubt_is_refused(saved, lines, cause):
    with pytest.raises(PosaucError, match=cause):
        bids(saved(*lines))


def test_floors_are_converted_and_share_the_currency_of_the_log(saved):
    keywords, path = pl.DataFrame({"keyword": ["a"]}), saved("keyword,Floor (EUR cents)", "a,25")
    assert floors_for(keywords, path, LogReading(), [], "€").to_list() == [0.25]
    with pytest.raises(PosaucError, match=r"in EUR, but the log is in \$"):
        floors_for(keywords, path, LogReading(), [], "$")


def test_blank_searches_are_refused_unless_another_row_or_no_row_has_them(saved):
    lines = ["name,query,value,searches", "A,x,1,2000", "B,x,1,", "A,y,1,", "B,y,1,"]
    for read in (market, lambda path: read_campaigns(path, Reading())):
        with pytest.raises(PosaucError, match="row 4: searches is blank"):
            read(saved(*lines))
    assert read_campaigns(saved(*lines[:3]), Reading()).campaigns.searches.tolist() == [2_000]
    assert read_campaigns(saved(lines[0], *lines[2:]), Reading()).campaigns.searches.sum() == 2


@pytest.mark.parametrize(
    ("clock", "fraction"),
    [
        ("09:00:00 America/New_York", 0),
        ("9:00 AM America/New_York", 0),
        ("09:00:00 Etc/GMT+5", 0),
        ("15:00:00 Etc/GMT-1", 0),
        ("14:00:00,123", 0.123),
        ("2:00:00\u202fPM", 0),
        ("9:00\u202fAM\xa0EST", 0),
        ("2:00 p.m.", 0),
    ],
)
def test_ways_to_write_one_time(clock, fraction):
    times = Clock().read(pl.Series([f"2024-01-31 {clock}"]))["time"]
    assert times[0] == datetime(2024, 1, 31, 14, tzinfo=UTC).timestamp() + fraction


def test_a_blank_in_a_market_takes_no_default(saved):
    with pytest.raises(PosaucError, match="row 3: risk_aversion is blank"):
        market(saved("name,value,risk_aversion", "A,1,2", "B,1,"))
    with pytest.raises(PosaucError, match="row 3: probabilities is missing"):
        market(saved("name,values,probabilities", "A,1;2,0.9;0.1", "B,1;2,"))
    assert market(saved("name,value,risk_aversion", "A,1,2", "B,1,0")).names == ("A", "B")


def test_one_row_gives_the_searches_of_its_auction(saved):
    path = saved("round,name,bid,searches", "1,A,2,900", "1,B,1,")
    assert bids(path).select("searches", "weight").rows() == [(900, 900)] * 2


def test_numbered_times_are_in_the_unit_of_their_heading(saved):
    path = saved("Time (min),name,bid", "0,A,1", "30,B,1", "60,A,2")
    assert bids(path, round_length="1h")["time"].to_list() == [0, 0, 3_600]


def test_a_workbook_holds_names_as_text_without_an_apostrophe(tmp_path):
    names = ["=1+1", "+shoes", "#N/A", "'t Hoekje"]
    write_table(tmp_path / "out.xlsx", pl.DataFrame({"=name": names}))
    cells = openpyxl.load_workbook(tmp_path / "out.xlsx").active["A"]
    assert [(cell.value, cell.data_type) for cell in cells] == [(n, "s") for n in ["=name", *names]]
