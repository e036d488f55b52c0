"""Scripts that check the papers, and benchmarks. Run them as modules; `--quick` makes them small."""
