"""The web page at `/`, and its private routes under `/ui/`."""
