"""Finding bursts among folders, and a burst's frames among files."""
