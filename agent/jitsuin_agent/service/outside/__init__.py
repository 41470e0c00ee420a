"""Time-stamp authorities and CAs, as all calls share them: their outages, and the count of what was bought."""
