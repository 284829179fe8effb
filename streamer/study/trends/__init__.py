"""`trends`: each sleeper's nights over time."""
