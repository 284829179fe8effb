"""A night as EDF+ and CSV tables, for other programs."""
