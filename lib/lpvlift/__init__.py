"""H2 gain-scheduling synthesis with full block scalings, by lifting to passivity."""
