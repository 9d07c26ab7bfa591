"""Seconds for `solve` with private values, on one warm core: all starts, and the best reserve."""

import resource
import time

import numpy as np

import posauc

EFFECTS = [1, 0.6, 0.4, 0.2]


def market(bidders: int, slots: int, steps: int, alike: bool) -> posauc.Market:
    rng = np.random.default_rng(0)
    tops = (
        np.append(steps, rng.integers(steps * 0.6, steps, bidders - 1))
        if not alike
        else [steps] * bidders
    )
    quality = np.ones(bidders) if alike else rng.uniform(0.3, 1, bidders).round(2)
    rows = [
        {"name": k, "value": {"uniform": [0, int(top)]}, "quality": q}
        for k, (top, q) in enumerate(zip(tops, quality, strict=True))
    ]
    return posauc.make_market(
        {"increment": 1, "position_effects": EFFECTS[:slots], "bidders": rows}
    )


if __name__ == "__main__":
    posauc.solve(market(2, 1, 10, True))
    for size in ((2, 1, 63, True), (5, 4, 200, False), (30, 4, 500, True), (30, 4, 500, False)):
        for mechanism in ("wGSP", "GFP"):
            began, found = time.perf_counter(), posauc.solve(market(*size), mechanism)
            peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1000
            print(
                size,
                mechanism,
                f"{time.perf_counter() - began:.3f} s, regret {found.regret:.0e}, {peak} MB",
                flush=True,
            )
