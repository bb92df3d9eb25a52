"""The checks, hints and worked solutions of the exercises: one module for each lesson."""
