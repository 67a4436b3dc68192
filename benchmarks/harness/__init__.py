"""What the benchmarks share: catalogs, builds, rivals, the judge, timing and reports."""
