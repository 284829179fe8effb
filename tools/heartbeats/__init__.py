"""Labelled ECG, and the training of the R-peak detector's networks."""
