"""The `posauc` command."""
