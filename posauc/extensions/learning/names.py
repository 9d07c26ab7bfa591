"""Name the strategies and orders of updating, for code that must load without numba."""

STRATEGIES = (
    "best-response",
    "balanced",
    "hedge",
    "exp3",
    "q-learning",
    "zoom-weights",
    "zoom-greedy",
)
# These answer the last round alone, with no memory and no randomness.
MYOPIC = STRATEGIES[:2]
UPDATES = ("together", "random", "turns")
