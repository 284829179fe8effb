"""The night folder: `signals.xdf` with the raw samples, and `night.sqlite` with the rest."""
