"""Messages and stubs generated from proto/jitsuin/v1 by `make generate`."""
