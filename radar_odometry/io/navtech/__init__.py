"""Turns what a Navtech radar or its driver sends into scans."""
