"""Back ends say what motion explains the scans. They never import a front end."""
