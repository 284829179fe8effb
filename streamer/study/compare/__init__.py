"""Comparing two groups of sleepers."""
