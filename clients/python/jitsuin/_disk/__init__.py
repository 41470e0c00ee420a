"""Users' files: finding, recognising, reading and writing them."""
