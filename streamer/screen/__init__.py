"""The bedside screen and the ward screen."""
