"""Work on finished nights."""
