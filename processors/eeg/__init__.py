"""Measures of the EEG: band power, wavelet patterns and microstates."""
