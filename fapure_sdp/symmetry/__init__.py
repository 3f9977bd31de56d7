"""Young diagrams, irreducible blocks, characters and orbit bases."""
