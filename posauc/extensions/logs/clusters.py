"""Group keywords that share advertisers, and put the groups in a random order for a trial.

Budgets and targets carry a change from one of an advertiser's keywords to its others, so a trial
treats those keywords alike (Basse, Azari Soufiani and Lambert 2016).

1. Take the connected components of the graph of keywords and advertisers.
2. Cut any component that is too large to randomise into small parts.
3. Stratify the clusters by revenue, and spread each stratum evenly over the order of treatment.
"""

import numpy as np
import polars as pl
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from posauc.runtime.arrays import Array, Floats, Ints
from posauc.runtime.seeds import stable_draws

# A group with more of the keywords than the first share is cut into parts of at most the second.
_LARGEST_WHOLE, _LARGEST_PART = 0.1, 0.025
STRATUM = 10


def _roots(parent: Ints, items: Ints) -> Ints:
    """Return the root of each item in a union-find forest."""
    while (parent[items] != items).any():
        items = parent[items]
    return items


def _parts(links: pl.DataFrame, count: int) -> Ints:
    """Join each advertiser's keywords as long as the part stays small, and label the parts.

    Advertisers with the most spend per keyword and the fewest keywords go first.
    """
    parent = np.arange(count)
    size = np.ones(count)
    most = max(_LARGEST_PART * count, 2)
    advertisers = links.group_by("name").agg("number", pl.sum("spend"), keywords=pl.len())
    small = advertisers.filter(pl.col("keywords").is_between(2, most))
    strength = (pl.col("spend") / pl.col("keywords") ** 2).round_sig_figs(9)
    for keywords in small.sort(-strength, "name")["number"]:
        roots = np.unique(_roots(parent, keywords.to_numpy()))
        together = size[roots].sum()
        if together <= most:
            parent[roots] = largest = roots[size[roots].argmax()]
            size[largest] = together
    return _roots(parent, np.arange(count))


def clusters_of(pairs: pl.DataFrame, count: int) -> Ints:
    """Number the cluster of each of `count` keywords, from `pairs` of keyword and advertiser."""
    links = pairs.filter("bid")
    keyword, advertiser = links["number"].to_numpy(), links["name"].rank("dense").to_numpy()
    nodes = count + int(advertiser.max(initial=0)) + 1
    graph = coo_array((np.ones(len(links)), (keyword, count + advertiser)), shape=(nodes, nodes))
    cluster = connected_components(graph, directed=False)[1][:count].astype(np.int64)
    large = np.bincount(cluster)[cluster] > _LARGEST_WHOLE * count
    if large.any():
        cluster = np.where(large, nodes + _parts(links.filter(large[keyword]), count), cluster)
    return np.unique(cluster, return_inverse=True)[1]


def dealt(
    cluster: Ints, labels: pl.Series, revenue: Floats, used: Array, seed: int
) -> pl.DataFrame:
    """Return each keyword's `stratum`, and its cluster's `place` from 0 to 1 in the order.

    A stratum is ten clusters of similar revenue. Clusters that a trial has already `used` come
    first, so that the control stays untouched.
    """
    rows = pl.DataFrame({"cluster": cluster, "label": labels, "revenue": revenue, "used": used})
    groups = rows.group_by("cluster").agg(
        pl.min("label"), pl.sum("revenue").round_sig_figs(9), pl.col("used").any()
    )
    groups = groups.sort("revenue", "label", descending=True)
    groups = groups.with_columns(
        stratum=pl.int_range(pl.len()) // STRATUM + 1,
        lot=stable_draws(("trial " + groups["label"]).to_list(), seed),
    )
    rank, size = pl.col("lot").rank("ordinal").over("stratum"), pl.len().over("stratum")
    groups = groups.sort(~pl.col("used"), (rank - pl.col("lot") * 1009 % 1) / size, "label")
    placed = groups.select("cluster", "stratum", place=pl.int_range(pl.len()) / pl.len())
    return placed.sort("cluster")[cluster].drop("cluster")
