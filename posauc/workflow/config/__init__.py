"""Check the config, complete it, and expand it into experiments."""

# These keys of a distribution say how to read its table or log.
READING = ("decimal", "encoding", "sheet", "columns")
