"""The methods of `jitsuin.Agent`, one module for each service."""
