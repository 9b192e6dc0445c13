"""The values, geometry and protocols that every other part of the package shares."""
