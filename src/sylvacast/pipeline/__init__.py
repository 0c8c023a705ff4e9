"""The pipeline file, the task graph and the run."""
