"""Showing work and results to people."""
