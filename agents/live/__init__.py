"""Ranking real experts: names in, a certified answer out, no paid score lost."""
