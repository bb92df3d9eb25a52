"""Widgets that show a model and let one be typed."""
