"""Where this model is known to differ from the paper's appendix, measured on a run."""

import polars as pl

from posauc.analysis.claims.evidence import Evidence, NotRunError
from posauc.storage.csv_tables import read_csv

SIGNIFICANT = 0.05
_SHIFT = pl.col("mean") - pl.col("published_mean")


def _span(rows: pl.DataFrame, what: str) -> list[str]:
    if rows.is_empty():
        return []
    low, high = rows.select(low=_SHIFT.min(), high=_SHIFT.max()).row(0)
    span = f"{low:+.3f}" if len(rows) == 1 else f"{low:+.3f} to {high:+.3f}"
    return [f"{what}: this run differs from the paper by {span}."]


def known_differences(evidence: Evidence) -> list[str]:
    means = read_csv(evidence.results / "replication.csv").drop_nulls("z")
    said, name = [], pl.col("distribution")
    if len(hybrid := means.filter(group="HYB-LN")):
        worst, refit = hybrid.select(pl.col("z", "fitted_z").abs().max()).row(0)
        said.append(f"HYB-LN, as the paper defines it, is up to {worst:.1f} standard errors away.")
        if refit is not None:
            said[-1] += (
                f" {hybrid['fitted_distribution'][0]}, whose spreads were fitted to the published "
                f"VCG means and which pooled figures leave out, is up to {refit:.1f} away."
            )
    gfp = means.filter(group="first price", metric="revenue", selection="median")
    said += _span(gfp, "GFP's revenue, which the paper averaged over the games that it solved")
    ugsp = means.filter(mechanism="uGSP")
    least = ugsp.filter(
        name.is_in(["CAS-UNI", "CAS-LN", "GIM-LN"]), metric="revenue", selection="min"
    )
    said += _span(least, "uGSP's least revenue under CAS and GIM-LN (cause unknown)")
    envy = ugsp.filter(distribution="BSS", metric="envy", selection="max")
    said += _span(envy, "uGSP's greatest envy under BSS, where mixed equilibria may be missing")
    return [*said, "BHN-LN has no published table."]


def selection_verdict(evidence: Evidence) -> list[str]:
    """Whether losing the games that gnm and simpdiv find hard would lower GFP's mean revenue."""
    try:
        rows = evidence.rows("main", "selection_bias", metric="revenue")
    except NotRunError:
        return []
    said = []
    for (solver, split), own in rows.group_by("solver", "split", maintain_order=True):
        lost = "it failed on" if split == "failures" else "cost it most, as many as the paper lost"
        if (tested := own.drop_nulls("p")).is_empty():
            count = own["lost"].sum()
            said.append(f"{solver}, the {count:,} games that {lost}: too few on one side to test.")
            continue
        lower = pl.col("mean_kept") < pl.col("mean_all")
        differ = tested.filter(pl.col("corrected_p") <= SIGNIFICANT)
        text = (
            f"{solver}, the games that {lost}: their revenue differs from the others' under "
            f"{len(differ)} of {len(tested)} distributions (Welch's test, corrected p at most "
            f"{SIGNIFICANT}), and is higher under {len(differ.filter(lower))} of those."
        )
        if len(compared := tested.drop_nulls("published_mean")):
            before, after = (
                compared.select((pl.col(mean) - pl.col("published_mean")).abs().mean()).item()
                for mean in ("mean_all", "mean_kept")
            )
            verdict = "explains most" if after < before / 2 else "explains part"
            text += (
                f" Leaving them out moves the mean distance from the published revenue from "
                f"{before:.3f} to {after:.3f}, so such a selection "
                f"{verdict if after < before else 'explains none'} of the gap."
            )
        said.append(text)
    return said
