"""These modules are the entry points of the workflow's rules. Each goes from files to files."""
