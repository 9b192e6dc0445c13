"""When each sweep happened, from stamps that may be late, stray or on a clock that steps."""
