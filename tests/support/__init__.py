"""What tests share: outside judges, a running agent, and stand-ins for other parties."""
