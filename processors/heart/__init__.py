"""R peaks, heart-rate variability and what else the ECG tells."""
