"""Bundled tables, downloads of public series, and the reader for users' files."""
