"""What is made from a solution: simulations, pictures and the command line."""
