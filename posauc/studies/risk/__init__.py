"""The main comparison with risk-averse bidders."""
