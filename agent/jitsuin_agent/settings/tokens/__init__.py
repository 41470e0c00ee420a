"""One module for each `kind` of token in config.toml."""
