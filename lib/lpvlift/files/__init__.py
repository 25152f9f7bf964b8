"""Plant files, design files and exports."""
