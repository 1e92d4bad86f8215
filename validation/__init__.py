"""Cross-checks, case studies and benchmarks. Each runs as `python -m validation.<name>`."""
