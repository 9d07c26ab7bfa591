"""Statistics over games: means, the bootstrap and paired tests."""
