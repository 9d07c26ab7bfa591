"""A sampler of your own: values with a heavy tail."""

import numpy as np

from posauc import Setting


def sample(rng, size, shape=2.0):
    return Setting(
        value=1 + rng.pareto(shape, size.bidders),
        quality=rng.uniform(0.2, 1, size.bidders),
        effect=0.7 ** np.arange(size.slots),
    )
