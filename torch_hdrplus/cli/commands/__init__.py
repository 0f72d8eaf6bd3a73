"""One module for each command. It imports torch only inside its function, so `--help` is quick."""
