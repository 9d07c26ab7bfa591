"""Bidders of Lahaie and Pennock: Beta qualities and lognormal values, with a Gaussian copula."""

import numpy as np
from scipy.special import betaincinv, ndtr

from posauc import Setting


def sample(rng, size, correlation=0.4, decay=1.25):
    """Draw bidders whose value and quality have Spearman's rank `correlation`."""
    pearson = 2 * np.sin(np.pi * correlation / 6)
    # The draws do not depend on the parameters, so every correlation gets the same ones.
    first, second = rng.standard_normal((2, size.bidders))
    mixed = pearson * first + np.sqrt(1 - pearson**2) * second
    return Setting(
        value=np.exp(0.71 * mixed),
        quality=betaincinv(2.71, 25.43, ndtr(first)),
        effect=(1.0 + np.arange(size.slots)) ** -decay,
    )
