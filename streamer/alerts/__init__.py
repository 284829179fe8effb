"""Alert rules: their settings, what they observe, and when they are raised."""
