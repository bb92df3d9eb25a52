"""The course: exercises and their checks, and the command that opens the lessons."""
