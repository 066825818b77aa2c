"""Case files, tables, MATLAB files and meshes. Nothing here solves anything."""
