"""The models of endless magnets, in tesla, and what is read from them."""
