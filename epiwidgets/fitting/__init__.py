"""Fitting models to data: losses, optimisers, uncertainty and forecasts."""
