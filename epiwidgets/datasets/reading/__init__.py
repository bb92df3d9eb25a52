"""The steps of `read_series`: bytes, cells, a table, and then one series."""
