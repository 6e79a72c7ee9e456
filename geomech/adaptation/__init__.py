"""Warm-up: its stages, the mass and its estimators."""
