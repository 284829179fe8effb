"""Benchmarks, and the training of the shipped weights. Run each as `python -m tools.NAME`."""
