"""PKCS#12 files (RFC 7292).

The cryptography package is not given whole files. It refuses a certificate that departs from DER, reports that as
a wrong password, and silently takes the first of several keys.
"""

from jitsuin_agent.pki.pkcs12.reading import Bundle, read_pkcs12

__all__ = ["Bundle", "read_pkcs12"]
