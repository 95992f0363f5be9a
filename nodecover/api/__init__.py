"""The public functions. Each takes `spark`, by default the active session or a new local one."""
