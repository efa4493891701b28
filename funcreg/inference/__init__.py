"""The posterior over partitions of the classes, and score tests, on arrays."""
