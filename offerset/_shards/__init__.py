"""An index in shards: each returns its best candidates, and one greedy runs on their union."""
