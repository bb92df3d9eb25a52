"""Widgets that ask what if: interventions, sweeps and commuting."""
