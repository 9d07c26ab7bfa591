"""Advice from a log, in batches."""
