"""The registrar's online protocols: retrieval, suspension and status (notice, parts 3, 5, 6 and 7).

They run over plain HTTP, so nothing in an answer counts until a trusted registrar's signature covers it.
"""
