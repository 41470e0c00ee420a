"""A second person's approval of each document that a key signs."""
