"""One module for each subcommand of `jitsuin`, which it defines as `command`."""
