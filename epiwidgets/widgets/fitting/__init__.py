"""Widgets that show optimisers at work, and how far a fit can be trusted."""
