"""Who the bidders are: the setting type, the valuation models and market files."""
