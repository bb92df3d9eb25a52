"""Choosing a dataset, or reading one's own file."""
