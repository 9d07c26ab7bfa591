"""Logs of bids: values, replay, forecasts and advice."""
