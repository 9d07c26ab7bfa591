"""From simulated logs to values and a recommendation: time, memory and error."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import polars as pl
from common import STUDY, apart, run_parts, timed
from simulated_logs import PAGE, planted, simulated
from stages import job_records

import posauc
from posauc.agg.auction import Sale
from posauc.auctions.rules import Rules
from posauc.study.analysis.scenarios import scenario_totals
from posauc.study.storage.games import chosen_rules

BUDGETS = {name: STUDY.solvers[name]["budget"] for name in ("extremes", "logit")}


def _inferred(path: Path) -> float:
    return timed(posauc.infer, path, **PAGE)[1]


def speed() -> Iterator[dict]:
    """`posauc.infer` on a CSV file of 10,000 keywords with 10 bidders each, in order of round."""
    rng, place = np.random.default_rng(0), np.arange(100_000)
    one = pl.DataFrame({"keyword": place // 10, "name": place % 10})
    one = one.with_columns(quality=rng.integers(10, 99, len(one)) / 1000)
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch, "log.csv")
        for rounds in (1, 10, 100):
            with path.open("wb") as stream:
                for number in range(rounds):
                    rows = one.with_columns(round=number, bid=rng.integers(1, 300, len(one)) / 100)
                    rows.write_csv(stream, include_header=not number)
            seconds, peak = apart(_inferred, path)
            if rounds > 1:  # The first warms the kernel cache.
                yield {"rows": rounds * len(one), "seconds": seconds, "peak MB": peak}


def coverage() -> Iterator[dict]:
    """Whole Hedge runs on 100 keywords. Errors and widths are medians, as shares of the value."""
    with tempfile.TemporaryDirectory() as scratch:
        for rounds in (100, 1_000, 10_000):
            log, path = simulated(100, "hedge", rounds, rounds), Path(scratch, "log.parquet")
            log.drop("value").write_parquet(path)
            truth = log.group_by("keyword", "name").agg(pl.first("value"))
            for allowed in (0, 0.0001, 0.001):
                found = posauc.infer(path, **PAGE, allow_regret=allowed).to_dict()["bidders"]
                rows = pl.DataFrame(found, infer_schema_length=None).join(
                    truth, ["keyword", "name"]
                )
                low, high, value = pl.col("low"), pl.col("high"), pl.col("value")
                inside = (low <= value + 1e-9) & (high.fill_null(np.inf) >= value - 1e-9)
                yield {"rounds": rounds, "--allow-regret": str(allowed)} | rows.select(
                    covered=inside.mean(),
                    unbounded=high.is_null().mean(),
                    width=((high - low) / value).median(),
                    error_of_the_middle=(((high + low) / 2 - value).abs() / value).median(),
                ).row(0, named=True)


def _true_gains(keywords: int, judged: set[str], chosen: Rules) -> dict[str, float]:
    """In money for 1,000 searches."""
    gains: dict[str, list[float]] = {}
    for keyword, setting in planted(keywords):
        if keyword in judged:
            today, new = (
                scenario_totals(Sale(setting, rules), (0, keyword), BUDGETS, 5_000)
                for rules in (Rules(), chosen)
            )
            for name in today:
                if today[name][0] is not None and new[name][0] is not None:
                    gains.setdefault(name, []).append(new[name][0][1] - today[name][0][1])
    return {name: 10 * float(np.mean(own)) for name, own in gains.items()}


def recommendation() -> Iterator[dict]:
    """`posauc.design` on 1,000 keywords, and the gain in revenue for 1,000 searches."""
    for strategy, rounds, kept in (("hedge", 20_000, 100), ("balanced", 1_000, 1)):
        with tempfile.TemporaryDirectory() as scratch:
            log, results = Path(scratch, "log.csv"), Path(scratch, "results")
            simulated(1_000, strategy, rounds, kept).drop("value").write_csv(log)
            advice, seconds = timed(posauc.design, log, **PAGE, results=results, cores=2)
            peak = job_records(results)["peak_mb"].max()
            judged = set(pl.read_parquet(results / "advice/trials/log")["keyword"])
            chosen = chosen_rules(results / "advice/chosen/log.parquet", "min")
        print(f"{strategy}: {seconds:.0f} s, {peak} MB a job.", *advice.summary)
        changes = pl.DataFrame(advice.changes).filter(quantity="revenue")
        for name, gain in _true_gains(1_000, judged, chosen).items():
            row = {"log": f"{strategy}, last {kept}", "bidding": name, "true gain": gain}
            for end, change, low, high in changes.filter(play=name)[
                "values", "change", "low", "high"
            ].rows():
                row[f"from {end} values"] = f"{1000 * change:.2f} ± {500 * (high - low):.2f}"
            yield row


if __name__ == "__main__":
    run_parts({part.__name__: part for part in (speed, coverage, recommendation)}, __doc__)
