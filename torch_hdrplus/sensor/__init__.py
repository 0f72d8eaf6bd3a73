"""What a sensor does to light: its noise, its exposures and its clipping."""
