"""One module for each model, named after it, with a function `chapter(results, fit)`."""
