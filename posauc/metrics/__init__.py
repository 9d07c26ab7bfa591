"""One game's metrics, and their range over its equilibria."""
