"""Shared state, small controls, charts, and the apps made of them."""
