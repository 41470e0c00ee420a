"""Token drivers, the worker processes that they run in, and their supervisors."""
