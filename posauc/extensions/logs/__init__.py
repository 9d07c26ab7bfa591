"""Go from a log of bids to values, forecasts and a trial. docs/log-model.md states the model."""
