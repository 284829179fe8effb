"""The screen of many beds."""
