"""The document workers, their pool, and the table of formats that they run (design rule 9)."""
