"""The server, and what happens round every call: identity, limits and receiving documents."""
