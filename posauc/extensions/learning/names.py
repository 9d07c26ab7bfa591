"""The names that the command line and the config share."""

STRATEGIES = (
    "best-response",
    "balanced",
    "hedge",
    "exp3",
    "q-learning",
    "zoom-weights",
    "zoom-greedy",
)
# Those that answer the last round alone, with no memory and no chance.
MYOPIC = STRATEGIES[:2]
UPDATES = ("together", "random", "turns")
