"""Rivals that do not choose their tasks."""
