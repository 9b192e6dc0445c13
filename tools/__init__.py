"""Set-up, demo and benchmark. They run from the checkout and are not installed."""
