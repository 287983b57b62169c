"""The `smre` command."""
