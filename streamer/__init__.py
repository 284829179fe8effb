"""The somnostream application."""
