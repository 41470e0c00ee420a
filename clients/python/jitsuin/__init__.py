"""Library and command line for a jitsuin signing agent."""
