"""An offer for every user in a file."""
