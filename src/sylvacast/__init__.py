"""Forest demography and regional forecasts from inventories, with honest uncertainty."""
