"""One module for each subcommand of `jitsuin-agent`, which it defines as `command`."""
