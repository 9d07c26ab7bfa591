"""Study where learning bidders end up, over many games."""
