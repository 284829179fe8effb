"""The screen beside one bed."""
