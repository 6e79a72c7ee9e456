"""The formulas behind each space's distance, log_map, exp_map and transport."""
