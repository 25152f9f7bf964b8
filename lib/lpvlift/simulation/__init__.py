"""A plant under feedback, in time and in frequency: simulations and costs that use no LMI."""
