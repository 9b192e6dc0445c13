"""Front ends say what a scan shows. They never import a back end."""
