"""A NumPyro function as a model. `declaration.from_numpyro` reads its sites, and declares its counts from them."""
