"""Stokes's integral, and the geoid by remove-compute-restore."""
