"""Figures that any study can ask for, and the data behind them."""
