"""One module for each stage, under the name that `Finisher` gives it."""
