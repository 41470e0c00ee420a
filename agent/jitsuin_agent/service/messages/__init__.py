"""Between the API's messages and the agent's own types."""
