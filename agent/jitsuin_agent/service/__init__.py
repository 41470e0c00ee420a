"""The daemon: gRPC handlers, rights, the audit log, settings and the `jitsuin-agent` command."""
