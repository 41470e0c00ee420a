"""The `jitsuin-agent` command. Each subcommand is a module under `commands`."""
