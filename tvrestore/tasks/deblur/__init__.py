"""Plan a deblurring."""
