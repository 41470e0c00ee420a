"""Keyword arguments, checked and turned into the API's messages."""
