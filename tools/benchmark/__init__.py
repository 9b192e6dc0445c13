"""The measured figures. `make benchmark` writes them into docs/benchmarks/."""
