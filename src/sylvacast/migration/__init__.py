"""Opening what any release has stored."""
