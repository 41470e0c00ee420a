"""Tokens behind a PKCS#11 module. Only workers call it: `driver`, what that uses, and `initialiser`."""
