"""How close the search of `worst` comes to the known prices of anarchy of wGSP."""

import itertools
import statistics

from common import timed

import posauc

if __name__ == "__main__":
    for slots, rounding in itertools.product((2, 3), ("down", "up")):
        result, seconds = timed(posauc.worst, bidders=slots, slots=slots, rounding=rounding)
        print(
            f"{slots} slots, rounded {rounding}: {result.price_of_anarchy:.4f} in {seconds:.0f} s; "
            f"the median start reaches {statistics.median(result.starts):.3f}.",
            result.market,
        )
