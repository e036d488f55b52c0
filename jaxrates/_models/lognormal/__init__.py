"""Bridgeman's lognormal models, with a known level and with a random one."""
