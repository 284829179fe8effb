"""The speed benchmark: python -m tools.speed."""
