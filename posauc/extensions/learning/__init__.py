"""Let bidders bid round after round, and see where they end up."""
