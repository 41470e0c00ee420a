"""CMS signatures and their CAdES forms."""
