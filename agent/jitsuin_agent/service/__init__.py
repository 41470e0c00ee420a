"""The daemon, which serves calls and does nothing else."""
