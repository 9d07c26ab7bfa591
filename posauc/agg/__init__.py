"""Action-graph games: the graph, the encoders, payoffs and Gambit's format."""
