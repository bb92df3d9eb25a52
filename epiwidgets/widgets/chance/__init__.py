"""Widgets for stochastic runs and the cellular automaton."""
