"""The setting, the market and the valuation models."""
