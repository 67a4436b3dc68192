"""The ways in: the command line and the HTTP server. Nothing here is importable API."""
