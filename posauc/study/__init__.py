"""The config: its schema, experiments, distributions and the files that they name."""
