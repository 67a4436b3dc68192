"""Changes to a stored index: their form, their log, and the catalog that results."""
