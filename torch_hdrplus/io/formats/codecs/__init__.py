"""The compressed streams inside files: each checked, bounded, and handed to a library."""
