"""Tokens behind a PKCS#11 module. `driver` and `objects` run in workers, and the rest in the agent."""
