"""A model with its inputs, solver and data: changing, summarising, saving and loading it."""
