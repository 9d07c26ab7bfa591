"""Read a log of bids: its columns, amounts, times and rounds."""
