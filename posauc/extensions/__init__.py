"""Logs of bids, pacing and learning. The core reaches them only through `runtime/registry.py`."""
