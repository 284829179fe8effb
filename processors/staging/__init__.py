"""Sleep stages from the last 30 s of signal and the night so far."""
