"""Devices that BrainFlow drives."""
