"""One module for each top-level table of config.toml."""
