"""Design-based estimates from an inventory: the land that its plots stand for, domains, and totals."""
