"""Long runs on real clusters: seeded faults, and load without faults. docs/soak.md has the method."""
