"""Files in, checked metric datasets out."""
