"""Describe where this model is known to differ from the paper's appendix, as measured on a run."""

from contextlib import suppress

import polars as pl

from posauc.studies.paper.stage_replication import AS_UNSOLVED, COMPARABLE
from posauc.workflow.analysis.evidence import NotRunError, RunEvidence

SIGNIFICANT = 0.05


def _difference(rows: pl.DataFrame, subject: str) -> list[str]:
    """Give the range of our means less the published ones, if there are any `rows`."""
    if rows.is_empty():
        return []
    gaps = (rows["mean"] - rows["published_mean"]).to_list()
    span = f"{gaps[0]:+.3f}" if len(gaps) == 1 else f"{min(gaps):+.3f} to {max(gaps):+.3f}"
    return [f"{subject} differs from the paper's by {span}."]


def score_in_words(score: pl.DataFrame) -> str:
    """Say how many of the published means and verdicts agree with ours."""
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
        *counts[COMPARABLE], *counts["means: all"], *counts["verdicts: all"], counts[AS_UNSOLVED][0]
    )


def _hybrid(means: pl.DataFrame) -> list[str]:
    rows = means.filter(group="HYB-LN")
    if rows.is_empty():
        return []
    largest, largest_fitted = rows.select(pl.col("z", "fitted_z").abs().max()).row(0)
    text = f"HYB-LN, as the paper defines it, is up to {largest:.1f} standard errors away."
    if largest_fitted is not None:
        text += (
            f" {rows['fitted_distribution'][0]}, whose spreads were fitted to the published "
            f"VCG means and which pooled figures leave out, is up to {largest_fitted:.1f} away."
        )
    return [text]


def _ugsp_ties(means: pl.DataFrame) -> list[str]:
    ugsp = means.filter(mechanism="uGSP")
    is_affected = pl.col("distribution").is_in(["CAS-UNI", "CAS-LN", "GIM-LN"])
    revenue = ugsp.filter(is_affected, metric="revenue", selection="min")
    gaps = _difference(revenue, "Its least revenue under CAS and GIM-LN")
    for name, selection, word in (("BSS", "max", "greatest"), ("EOS-UNI", "min", "least")):
        envy = ugsp.filter(distribution=name, metric="envy", selection=selection)
        gaps += _difference(envy, f"Its {word} envy under {name}")
    if not gaps:
        return []
    return [
        f"uGSP differs where bids tie. {' '.join(gaps)} Charging the last of a tie its own bid "
        "would narrow these gaps, but the paper's own algorithm has the rule used here."
    ]


def _bhn(evidence: RunEvidence) -> str:
    text = (
        "BHN-LN has no published table. The paper's text puts every auction at 69% efficiency "
        "or less."
    )
    with suppress(NotRunError):
        best = evidence.mean("main", "BHN-LN", "efficiency", "max", mechanism="wGSP")[0]
        text += f" Here, wGSP's best equilibria found reach {best:.1%}. The cause is unknown."
    return text


def known_differences(evidence: RunEvidence) -> list[str]:
    """Describe each known difference for which the run has data."""
    means = evidence.top_table("replication").drop_nulls("z")
    gfp = means.filter(group="first price", metric="revenue", selection="median")
    findings = [
        *_hybrid(means),
        *_difference(gfp, "The paper averaged GFP over the games that it solved. Our GFP revenue"),
        *_ugsp_ties(means),
    ]
    differing = evidence.top_table("replication_verdicts").filter(~pl.col("agrees").cast(bool))
    if len(differing):
        findings.append(
            f"Of the {len(differing)} verdicts that differ, the paper found no relation in "
            f"{len(differing.filter(published_relation='none'))}."
        )
    return [*findings, _bhn(evidence)]


def _explained(drop: float, gap: float) -> str:
    if drop * gap <= 0:
        return "that explains none of the gap"
    if drop / gap > 1:
        return "that is more than the whole gap"
    return f"that would explain {drop / gap:.0%} of the gap"


def _split_in_words(solver: str, split: str, rows: pl.DataFrame) -> str:
    """Say how the games that one split leaves out differ in revenue from those that it keeps."""
    games = f"games that {solver} failed on"
    if split != "failures":
        games = f"games that cost {solver} the most work, as many as the paper left unsolved"
    tested = rows.drop_nulls("p")
    if tested.is_empty():
        count = rows["lost"].sum()
        if split == "failures" and not count:
            return f"{solver} failed on no game."
        return f"There are {count:,} {games}; one side has too few for a test."
    differing = tested.filter(pl.col("corrected_p") <= SIGNIFICANT)
    higher = differing.filter(pl.col("mean_kept") < pl.col("mean_all"))
    text = (
        f"Take the {games}. Their revenue differs from the others' under "
        f"{len(differing)} of {len(tested)} distributions (Welch's test, corrected p at most "
        f"{SIGNIFICANT}), and is higher under {len(higher)} of those."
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
    return text


def selection_verdict(evidence: RunEvidence) -> list[str]:
    """Say whether leaving out the games that gnm and simpdiv find hard lowers GFP's revenue."""
    try:
        rows = evidence.rows("main", "selection_bias", metric="revenue")
    except NotRunError:
        return []
    splits = rows.group_by("solver", "split", maintain_order=True)
    return [_split_in_words(solver, split, group) for (solver, split), group in splits]
