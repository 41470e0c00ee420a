"""Work on many signed files at once: finding them in folders and zips, verifying them and archiving them."""
