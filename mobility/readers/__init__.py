"""Readers for the files that people have, each told by its content."""
