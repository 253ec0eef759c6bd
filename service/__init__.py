"""The HTTP service, its workers and the command line. Nothing here is public Python API."""
