"""fapure's speed targets and peers. docs/performance.md gives the method."""
