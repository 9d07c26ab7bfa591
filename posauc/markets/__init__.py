"""Solve or check a user's market, and give the result in its names and money."""
