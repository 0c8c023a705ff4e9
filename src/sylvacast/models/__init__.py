"""The models. They see arrays and datasets, never files or a scheduler."""
