"""Recordings that are folders of images: one file for each dataset, and the reader they share."""
