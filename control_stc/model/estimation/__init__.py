"""The observer at the sensor: its gain, its error, and the plant that its estimate obeys."""
