"""The `fapure` command. Modules here import JAX only inside the commands that solve."""
