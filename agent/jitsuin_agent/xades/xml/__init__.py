"""XML as signatures need it: read safely, changed without rewriting, filtered and canonicalised.

lxml parses, and canonicalises whole documents. The rest is done here: its canonicaliser takes no node-set and
drops the `xml:` attributes that a subtree inherits, and its XPath cannot be stopped once it proves too costly.
"""
