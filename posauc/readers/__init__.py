"""Users' files: encodings, sheets, numbers, tables, documents and logs."""
