"""The commands. `main` lists them, and imports a module only when one of its commands is called."""
