"""The configuration: one model per TOML section, and the loader."""
