"""The sections, findings, figures and templates of the report."""
