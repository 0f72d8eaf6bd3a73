"""`tune`: aligned crops, objectives and gradient descent."""
