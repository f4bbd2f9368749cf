"""Systems of equations, their solver, equilibria and stability."""
