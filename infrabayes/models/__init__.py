"""One subpackage per workflow: a PyMC model, and the questions that its fit answers."""
