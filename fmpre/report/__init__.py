"""A model as text and as a web page."""
