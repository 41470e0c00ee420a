"""A practice registrar: the counter, and the online services of the notice's parts 3, 5, 6 and 7."""
