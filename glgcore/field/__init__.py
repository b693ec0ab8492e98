"""Global gravity models and their synthesis."""
