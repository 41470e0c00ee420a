"""PKCS#12 files (RFC 7292). `reading` runs only in document workers, and `writing` in the daemon.

The cryptography package is not given whole files. It refuses a certificate that departs from DER, reports that as
a wrong password, and silently takes the first of several keys.
"""
