"""All that only the workflow needs."""
