"""Getting documents to the agent and results back, in flat memory."""
