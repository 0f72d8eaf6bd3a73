"""The command: flags, messages and exit codes."""

FAILED = 1
WRONG_USAGE = 2
INTERRUPTED = 130
