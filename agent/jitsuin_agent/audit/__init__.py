"""The audit log (design rule 4): hash-chained JSON Lines."""
