"""Practice services for rehearsals and CI. Nothing here is trusted unless a user chooses to trust it."""
