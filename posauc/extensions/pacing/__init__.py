"""Find how advertisers with budgets and return targets bid over many keywords."""
