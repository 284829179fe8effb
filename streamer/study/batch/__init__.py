"""Replaying an archive into night folders and one table."""
