"""Plan a denoising."""
