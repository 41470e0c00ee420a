"""Certificates, keys, trust, revocation and time-stamps: what every signature format shares."""
