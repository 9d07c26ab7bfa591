"""This package holds the theme of all figures, and the figures that commands draw."""
