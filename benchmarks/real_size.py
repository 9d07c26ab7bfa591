"""Markets of real size: the share proved, and agreement with enumeration."""

from collections.abc import Iterator

import numpy as np
from common import STUDY, auctions, run_parts, timed

from posauc.auctions.allocation import optimum_of
from posauc.metrics.equilibria import unite
from posauc.metrics.ranges import describe
from posauc.settings.setting import Size
from posauc.solvers.runs import run_solver

SIX = [f"{m}_{end}" for m in ("efficiency", "revenue", "relevance") for end in ("min", "max")]
MODELS = ["EOS-LN", "V-LN", "BHN-LN", "BSS", "CAS-LN", "HYB-LN", "GIM-LN"]


def _row(solver: str, auction, index: int) -> tuple[dict, float]:
    runs, seconds = timed(
        run_solver, solver, auction, STUDY.solvers[solver]["budget"], seed=(index,)
    )
    return describe(auction, unite(auction, {solver: runs})), seconds


def proved() -> Iterator[dict]:
    """Of 20 markets with 30 bidders (GIM: 10), 4 slots and 500 increments."""
    for name in MODELS:
        row = {"model": name}
        for mechanism in ("uGSP", "wGSP"):
            own = auctions(name, mechanism, 20, Size(10 if "GIM" in name else 30, 4, 500))
            rows, seconds = zip(*(_row("extremes", s, k) for k, s in enumerate(own)), strict=True)
            row[f"{mechanism} proved"] = str(sum(found["proved"] for found in rows))
            row[f"{mechanism} median s"] = float(np.median(seconds))
        yield row


def _beside_list(label: str, own: list) -> dict:
    equal, counts, medians, seconds = [], [], [], np.zeros(2)
    for index, auction in enumerate(own):
        listed, slow = _row("sem", auction, index)
        found, quick = _row("extremes", auction, index)
        if not listed["complete"] or optimum_of(auction.setting).welfare <= 0:
            continue
        seconds += slow, quick
        same = (abs(listed.get(key, 0) - found.get(key, 0)) < 1e-9 for key in SIX)
        equal.append(found["proved"] and listed["solved"] == found["solved"] and all(same))
        if "log10_count" in found:
            count = np.log10(listed["pure_count"])
            counts.append(
                found["log10_count_low"] - 1e-9 <= count <= found["log10_count_high"] + 1e-9
            )
            low, high = found["revenue_interval"]
            medians.append(low - 1e-9 <= listed["revenue_median"] <= high + 1e-9)
    return {
        "games": label,
        "listed and with welfare": f"{len(equal):,} of {len(own):,}",
        "proved and equal": sum(equal),
        "count in its interval": float(np.mean(counts)),
        "median revenue in its": float(np.mean(medians)),
        "list's time over extremes'": seconds[0] / seconds[1],
    }


def enumeration() -> Iterator[dict]:
    """Against the list of all pure equilibria."""
    main = STUDY.experiments["main"]
    cells = [cell for cell in main.cells if not cell.rules.first_price]
    _beside_list("warm-up", auctions("V-LN", "wGSP", 2))
    every = [s for c in cells for s in auctions(c.distribution, c.rules.mechanism, main.instances)]
    yield _beside_list("all second-price games of main", every)
    for size in (Size(6, 4, 100), Size(8, 4, 200)):
        yield _beside_list(
            "V-LN wGSP, {} x {} x {}".format(*size), auctions("V-LN", "wGSP", 10, size)
        )


if __name__ == "__main__":
    run_parts({part.__name__: part for part in (proved, enumeration)}, __doc__)
