"""Young diagrams, irreducible blocks and orbit bases."""
