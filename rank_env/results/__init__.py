"""Recorded results: reading people's files, and auditing what they hold."""
