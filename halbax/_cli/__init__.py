"""The command line: verbs and their terminal output. Nothing here imports JAX at load time."""
