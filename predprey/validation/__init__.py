"""Classical estimators, and checks of the posteriors against them."""
