"""Signing documents: one job for each request, and the stream that feeds it many items."""
