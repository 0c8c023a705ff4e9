"""The IPM fitted to tagged trees that were measured again."""
