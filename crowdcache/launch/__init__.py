"""Runs a swarm as processes on this machine.

Nothing is imported here: the fork server lives in this package, and must stay small.
"""
