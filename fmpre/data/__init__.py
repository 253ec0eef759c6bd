"""From files and JSON to a typed table, and from there to design matrices."""
