"""Finding a key, and the one path that every signature takes."""
