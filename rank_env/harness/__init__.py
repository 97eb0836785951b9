"""Plays agents on the same seeded instances, and scores them."""
