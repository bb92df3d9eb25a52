"""The model language: from typed lines to a checked model."""
