"""Run studies of many markets: their config, plan, stages, storage, statistics and report."""
