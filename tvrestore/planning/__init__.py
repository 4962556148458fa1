"""From data to a plan: check it, measure its noise, and choose every parameter."""
