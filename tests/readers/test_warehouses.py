"""Logs as warehouses and exchanges write them."""

import datetime
import gzip
import json
import zipfile
from decimal import Decimal

import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from samples import ROOT

import posauc
from posauc.extensions.logs.effects import estimate_effects
from posauc.extensions.logs.readers.logs import Log, LogReading
from posauc.readers import text_files

LOGS = ROOT / "tests/data/logs"
PAGE = {"position_effects": [1, 0.6, 0.4]}
CLEAN = pl.read_csv(LOGS / "clean.csv", try_parse_dates=True)
TIME = pl.col("time").dt


def values(log, **options):
    found = posauc.infer(log, **PAGE | options)
    assert not [note for note in found.notes if note.startswith("Check")]
    return {(b.keyword, b.name): (b.low, b.high, b.estimate) for b in found.bidders}


@pytest.fixture(scope="module")
def clean():
    return values(LOGS / "clean.csv")


@pytest.mark.parametrize(
    "name",
    [
        "date_and_time.xlsx",
        "microseconds.csv",
        "zone_name.csv",
        "by_keyword",
        "decimal_ids.parquet",
        "pctr.csv",
    ],
)
def test_another_form_of_the_log_gives_its_result(name, clean):
    assert values(LOGS / name) == clean


@pytest.mark.parametrize(
    "columns",
    [
        {"time": TIME.epoch("ns")},
        {"time": TIME.strftime("%Y%m%d%H%M%S").cast(pl.Int64)},
        {"time": TIME.strftime("%Y-%m-%d %H:%M:%S Asia/Tokyo")},
        {"time": TIME.strftime("%Y-%m-%dT%H:%M:%S+01:00[Europe/Paris]")},
        {"date": TIME.truncate("1d"), "time": (TIME.hour() + TIME.minute() / 60) / 24},
    ],
)
def test_other_spellings_of_time_keep_the_order(columns, clean):
    assert values(CLEAN.with_columns(**columns)) == clean


def rounds(times, **how):
    rows = pl.DataFrame(
        [(t, name, 1) for t in times for name in "AB"], ["date", "name", "bid"], orient="row"
    )
    return (log := Log(rows, LogReading(**how))), next(log.batches()).bids["time"].unique().sort()


def test_eight_digits_are_a_date():
    log, times = rounds([20240130, 20240131, 20240201])
    assert log.dated and set(times.diff().drop_nulls()) == {86_400}


@pytest.mark.parametrize("how", [{}, {"round_length": "1d"}])
@pytest.mark.parametrize("first", [datetime.date(2026, 3, 25), datetime.date(2026, 10, 21)])
def test_days_stay_days_across_a_change_of_clocks(first, how):
    times = rounds(
        [f"{first + datetime.timedelta(k)} 00:00 Europe/Berlin" for k in range(8)], **how
    )[1]
    assert times.diff().drop_nulls().to_list() == [86_400] * 7


def test_rounds_that_cannot_be_ordered_and_unused_columns_are_named_beside_the_answer(
    command, tmp_path
):
    odd = CLEAN.with_columns(time=TIME.strftime("%Y-%m-%d %H:%M XYZT")).rename(
        {"quality": "ctr_v2"}
    )
    odd.write_csv(tmp_path / "log.csv")
    top = command("infer", tmp_path / "log.csv", "--position-effects", "1,0.6")[1].split("\n\n")[0]
    assert "cannot be ordered" in top and "--columns quality=ctr_v2" in top


@pytest.mark.parametrize("kind", [pa.decimal128(38, 0), pa.decimal256(60, 2)])
def test_decimal_ids_stay_apart(kind, tmp_path):
    ids = pa.array([Decimal(10**30 + k // 2) for k in range(16)], kind)
    bids = pa.array([Decimal("1.50"), Decimal("2.25")] * 8, pa.decimal256(50, 2))
    pq.write_table(
        pa.table({"auction_id": ids, "name": ["A", "B"] * 8, "bid": bids}), tmp_path / "l.parquet"
    )
    assert posauc.infer(tmp_path / "l.parquet", **PAGE).log.auctions == 8


def test_ids_that_are_floats_already_are_refused():
    with pytest.raises(posauc.PosaucError, match="lost their last digits"):
        posauc.infer(pl.DataFrame({"auction id": 1e19, "name": ["A", "B"], "bid": [1, 2]}), **PAGE)


def test_json_parts_and_gzip_inside_a_zip_get_their_folders_columns(tmp_path, clean):
    parts = CLEAN.with_columns(TIME.to_string()).partition_by(
        "keyword", as_dict=True, include_key=False
    )
    with zipfile.ZipFile(tmp_path / "log.zip", "w") as archive:
        for k, ((keyword,), rows) in enumerate(parts.items()):
            archive.writestr(
                f"keyword={keyword}/part.csv.gz", gzip.compress(rows.write_csv().encode())
            )
            (folder := tmp_path / "log" / f"keyword={keyword}").mkdir(parents=True)
            (folder / "part.json").write_text(rows.write_json() if k else rows.write_ndjson())
    assert values(tmp_path / "log.zip") == values(tmp_path / "log") == clean


def test_a_key_that_comes_late_in_json_lines_counts(tmp_path, monkeypatch):
    monkeypatch.setattr(text_files, "BLOCK_BYTES", 500)
    rows = [{"round": k // 2, "name": "AB"[k % 2], "bid": 1 + k % 2} for k in range(100)]
    rows.append({"round": 49, "name": "C", "bid": 9, "status": "paused"})
    (tmp_path / "log.jsonl").write_text("\n".join(map(json.dumps, rows)))
    assert posauc.infer(tmp_path / "log.jsonl", **PAGE).log.skipped == {"are paused": 1}


def test_a_boolean_click_counts():
    rows = pl.DataFrame({"name": ["A", "B"], "bid": [2, 1], "clicked": [True, False]})
    assert next(Log(rows, LogReading()).batches()).bids.sort("bid")["clicks"].to_list() == [0, 1]


def test_a_formula_whose_result_is_empty_text_is_blank(tmp_path):
    import openpyxl

    book = openpyxl.Workbook()
    for row in (["name", "bid"], ["A", 2], ["B", 1], ["C", '=""']):
        book.active.append(row)
    book.save(tmp_path / "raw.xlsx")
    with (
        zipfile.ZipFile(tmp_path / "raw.xlsx") as raw,
        zipfile.ZipFile(tmp_path / "l.xlsx", "w") as saved,
    ):
        for name in raw.namelist():
            saved.writestr(name, raw.read(name).replace(b'<c r="B4"', b'<c r="B4" t="str"'))
    assert posauc.infer(tmp_path / "l.xlsx", **PAGE).log.skipped == {"have no bid": 1}


def test_a_wide_frame_keeps_an_index_without_a_name():
    import pandas as pd

    frame = pd.DataFrame({"A": [3, 2, 3], "B": [1, 1, 2]}, pd.date_range("2026-01-01", periods=3))
    assert posauc.infer(frame, **PAGE).log.auctions == 3
    assert posauc.infer(frame.reset_index(drop=True), wide=True, **PAGE).log.auctions == 3


@pytest.mark.parametrize("heading", ["Campaign budget", "Avg. daily budget", "budget_usd"])
def test_budgets_go_by_many_headings(heading):
    assert Log(CLEAN.with_columns(pl.lit(5).alias(heading)), LogReading()).has("budget")


def test_a_bid_strategy_is_no_bid():
    rows = CLEAN.rename({"bid": "Max. CPC"}).insert_column(
        0, pl.lit("Manual").alias("Bid Strategy")
    )
    assert Log(rows, LogReading()).table.headings["bid"] == "Max. CPC"
    with pytest.raises(posauc.PosaucError, match="no column 'bid'"):
        Log(rows.drop("Max. CPC"), LogReading())


def test_a_bidders_highest_bid_counts_in_header_bidding(command, tmp_path):
    pl.read_csv(LOGS / "two_sizes.csv").rename({"auctionId": "page"}).write_csv(tmp_path / "l.csv")
    flags = [
        "--columns",
        "bid=cpm,auction id=page,keyword=adUnitCode",
        "--mechanism",
        "GFP",
        "--json",
    ]
    found = json.loads(
        command(
            "forecast", tmp_path / "l.csv", "--position-effects", 1, "--try", "reserve=0.5", *flags
        )[1]
    )
    assert found["today"]["revenue"] == pytest.approx(1.2) and "highest" in str(found["notes"])


@pytest.mark.parametrize(
    ("name", "columns", "words"),
    [
        ("own_report.csv", {}, "own report"),
        ("own_report.csv", {"name": "Campaign"}, "own report"),
        ("no_searches.csv", {}, "no round had a search"),
    ],
)
def test_a_file_that_cannot_answer_says_why(name, columns, words):
    with pytest.raises(posauc.PosaucError, match=words):
        posauc.infer(LOGS / name, columns=columns, **PAGE)


def test_effects_converge_where_ranks_seldom_change():
    found = posauc.infer(LOGS / "steady_ranks.csv", mechanism="uGSP").effects
    assert [own.estimate for own in found] == pytest.approx([1, 0.6, 0.4, 0.25, 0.15], rel=0.06)


def seldom_moving(seed, drift=0.0):
    """With `drift`, an ad's rate differs by slot for reasons of its own, against the model."""
    rng, truth = np.random.default_rng(seed), np.array([1, 0.6, 0.4, 0.25])
    home = np.arange(40) % 4
    slot = np.column_stack((home, np.where(home < 3, home + 1, 2))).ravel()
    exposure, rate = (
        np.tile([2e5, 2e3], 40),
        rng.uniform(0.02, 0.1, 40).repeat(2) / (1 + home.repeat(2)),
    )
    clicks = rng.poisson(exposure * rate * truth[slot] * rng.lognormal(0, drift, 80))
    rows = {
        "bidder": np.arange(40).repeat(2),
        "slot": slot + 1.0,
        "clicks": clicks,
        "exposure": exposure,
    }
    found = estimate_effects([pl.DataFrame(rows)], own_rates=True, counted=True)
    return [own.low <= x <= own.high for own, x in zip(found[1:], truth[1:], strict=True)]


@pytest.mark.parametrize("drift", [0, 0.2])
def test_the_effects_intervals_hold_about_as_often_as_they_say(drift):
    assert np.mean([seldom_moving(seed, drift) for seed in range(15)]) >= 0.75


def test_effects_that_the_log_cannot_tell_are_refused():
    rows = pl.DataFrame(
        {"bidder": [0, 0, 1, 1], "slot": [1.0, 2, 3, 4], "clicks": 5, "exposure": 50}
    )
    with pytest.raises(posauc.PosaucError, match="cannot tell the effect of slot 3"):
        estimate_effects([rows], own_rates=True, counted=True)
