"""Readers of the file formats. Each gives a `Table`."""
