"""Run folders, checkpoints, trial logs and their migrations."""
