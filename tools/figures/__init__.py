"""Scripts that draw the pictures on the method pages, from simulated scans."""
