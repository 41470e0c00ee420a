"""XML as signatures need it: read safely, changed without rewriting, filtered and canonicalised.

lxml parses, and canonicalises whole documents. `xpath` and `c14n` say why the rest is done here.
"""
