"""Where this model is known to differ from the paper's appendix, measured on a run."""

import polars as pl

from posauc.studies.paper.replication import BLUNTED, COMPARABLE
from posauc.workflow.analysis.evidence import Evidence, NotRunError

SIGNIFICANT = 0.05
_SHIFT = pl.col("mean") - pl.col("published_mean")


def _span(rows: pl.DataFrame, what: str) -> list[str]:
    if rows.is_empty():
        return []
    low, high = rows.select(low=_SHIFT.min(), high=_SHIFT.max()).row(0)
    span = f"{low:+.3f}" if len(rows) == 1 else f"{low:+.3f} to {high:+.3f}"
    return [f"{what}: this run differs from the paper by {span}."]


def score_in_words(score: pl.DataFrame) -> str:
    counts = {
        name: (agree, total) for name, agree, total in score["rows", "agree", "compared"].rows()
    }
    if not counts[COMPARABLE][1]:
        return ""
    return (
        "The paper prints averages of efficiency, revenue, relevance and envy. {} of {} match ours "
        "within sampling error. That leaves out first-price auctions and the distribution HYB-LN, "
        "which are known to differ; with them it is {} of {}. The paper also tests which of two "
        "auctions is better, and {} of its {} answers match ours. Most of the others are cases "
        "that it could not decide, since it had not solved all its games. If we ignore as many of "
        "our own, {} match."
    ).format(
        *counts[COMPARABLE], *counts["means: all"], *counts["verdicts: all"], counts[BLUNTED][0]
    )


def _bhn(evidence: Evidence) -> str:
    said = (
        "BHN-LN has no published table. The paper's text puts every auction at 69% efficiency "
        "or less"
    )
    try:
        best = evidence.mean("main", "BHN-LN", "efficiency", "max", mechanism="wGSP")[0]
    except NotRunError:
        return f"{said}."
    return f"{said}; wGSP's best equilibria found here reach {best:.1%}. The cause is unknown."


def known_differences(evidence: Evidence) -> list[str]:
    means = evidence.top_table("replication").drop_nulls("z")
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
    gaps = _span(least, "uGSP's least revenue under CAS and GIM-LN")
    for distribution, selection, words in (("BSS", "max", "greatest"), ("EOS-UNI", "min", "least")):
        envy = ugsp.filter(distribution=distribution, metric="envy", selection=selection)
        gaps += _span(envy, f"uGSP's {words} envy under {distribution}")
    if gaps:
        said.append(
            f"uGSP with ties. {' '.join(gaps)} Charging the last of a tie its own bid would narrow "
            "these gaps, but the paper's own algorithm has the rule used here."
        )
    verdicts = evidence.top_table("replication_verdicts")
    if len(other := verdicts.filter(~pl.col("agrees").cast(bool))):
        said.append(
            f"Of the {len(other)} verdicts that differ, the paper found no relation in "
            f"{len(other.filter(published_relation='none'))}."
        )
    return [*said, _bhn(evidence)]


def _explained(drop: float, gap: float) -> str:
    if drop * gap <= 0:
        return "that explains none of the gap"
    return (
        "more than the whole gap"
        if drop / gap > 1
        else f"that would explain {drop / gap:.0%} of the gap"
    )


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
            untested = f"{solver}, the {count:,} games that {lost}: too few on one side to test."
            said.append(
                untested if count or split != "failures" else f"{solver} failed on no game."
            )
            continue
        lower = pl.col("mean_kept") < pl.col("mean_all")
        differ = tested.filter(pl.col("corrected_p") <= SIGNIFICANT)
        text = (
            f"{solver}, the games that {lost}: their revenue differs from the others' under "
            f"{len(differ)} of {len(tested)} distributions (Welch's test, corrected p at most "
            f"{SIGNIFICANT}), and is higher under {len(differ.filter(lower))} of those."
        )
        # HYB-LN differs from its published rows for another reason.
        compared = tested.drop_nulls("published_mean").filter(pl.col("distribution") != "HYB-LN")
        if len(compared):
            gap, drop = (
                compared.select((pl.col("mean_all") - pl.col(mean)).mean()).item()
                for mean in ("published_mean", "mean_kept")
            )
            text += (
                f" On average our revenue less the published one is {gap:+.3f}, and leaving these "
                f"games out changes ours by {-drop:+.3f}: {_explained(drop, gap)}."
            )
        said.append(text)
    return said
