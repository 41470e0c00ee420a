"""Tokens behind a PKCS#11 module. Only workers call the module, through `driver` and `initialiser`."""
