"""Readers and writers. Each source's conventions are converted here, and only here."""
