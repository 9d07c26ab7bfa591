"""The theme of all figures, and those that commands draw."""
