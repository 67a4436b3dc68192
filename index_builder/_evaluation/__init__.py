"""`offerset evaluate`: what held-out users really did next, and the paper's two tables."""
