"""The Gymnasium envs, over one set of rules."""
