"""Runs a swarm in containers or on separate hosts.

Nothing is imported here: every deployed device loads a part of this package, and must stay small.
"""
